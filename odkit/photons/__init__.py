"""All that works on photons, from their time stamps to the filter."""
