import numpy as np
import pytest

from odkit.errors import InputError
from odkit.io.gravity.icgem import read_icgem

FIELD = """gravity_constant 3.986D14
radius 6378136.3
norm unnormalized
end_of_head
gfc 2 0 -1.0826e-3 0
gfc 2 1 0 0
gfc 2 2 1.5745e-6 -0.9038e-6
"""


def test_jgm3_against_brahe(shared):
    import brahe

    field = read_icgem(shared / "data/gravity/JGM3.gfc", 70)
    theirs = brahe.GravityModel.from_file(str(shared / "data/gravity/JGM3.gfc"))
    assert (field.gm, field.radius) == (theirs.gm, theirs.radius)
    for n, m in zip(*np.tril_indices(71), strict=True):
        assert (field.cosine[n, m], field.sine[n, m]) == tuple(theirs.get(int(n), int(m)))
    with pytest.raises(InputError, match="ask for degree 70 or less"):
        read_icgem(shared / "data/gravity/JGM3.gfc", 71)


def test_unnormalised_coefficients_are_normalised(tmp_path):
    (tmp_path / "f.gfc").write_text(FIELD)
    field = read_icgem(tmp_path / "f.gfc", 2)
    np.testing.assert_allclose([field.j2, field.cosine[2, 2], field.sine[2, 2]], [1.0826e-3, 2.439e-6, -1.4e-6], 2e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius", "size", "radius: the header needs it"),
        ("gfc 2 1 0 0\n", "", r"no term \(2, 1\)"),
        ("gfc 2 1", "gfc 2 0", "line 6: .*second value"),
        ("1.5745", "1,5745", "line 7: cannot read"),
        ("end_of_head", "", "ICGEM format"),
    ],
)
def test_a_damaged_field_is_refused(tmp_path, old, new, cause):
    (tmp_path / "f.gfc").write_text(FIELD.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_icgem(tmp_path / "f.gfc", 2)
