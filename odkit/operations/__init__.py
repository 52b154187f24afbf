"""A flight with no planned end, as a navigator flies it."""
