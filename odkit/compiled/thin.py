"""An array that is quick to hand to a function. numba's own is passed as five words and two more for each axis."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_cast, models, register_model


class ThinArray(types.Array):
    """A contiguous array that is passed as its address and its shape, and keeps nothing alive."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"thin({dtype}, {ndim}d)", aligned=isinstance(dtype, types.Number))


@register_model(ThinArray)
class _ThinModel(models.ArrayModel):
    def get_argument_type(self) -> Any:
        return self._dmm[self.get_type("data")].get_value_type(), *[cgutils.intp_t] * self.fe_type.ndim

    def as_argument(self, builder: Any, value: Any) -> Any:
        return self.get(builder, value, "data"), *cgutils.unpack_tuple(builder, self.get(builder, value, "shape"))

    def from_argument(self, builder: Any, value: Any) -> Any:
        (data, *shape), array = value, self.get_value_type()(None)
        itemsize = count = shape[0].type(8 * getattr(self._dmm[self.fe_type.dtype].get_value_type(), "count", 1))
        strides: list[Any] = []
        for length in reversed(shape):
            strides, count = [count, *strides], builder.mul(count, length)
        fields = {"data": data, "itemsize": itemsize, "nitems": builder.udiv(count, itemsize)}
        fields |= {"shape": cgutils.pack_array(builder, shape), "strides": cgutils.pack_array(builder, strides)}
        for name, field in fields.items():
            array = self.set(builder, array, field, name)
        return array


@lower_cast(ThinArray, types.Array)
def _as_array(context: Any, builder: Any, thin: Any, plain: Any, value: Any) -> Any:
    return value
