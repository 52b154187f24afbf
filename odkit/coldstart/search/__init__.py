"""The search for a position and a clock that fit the phases, with no first orbit."""
