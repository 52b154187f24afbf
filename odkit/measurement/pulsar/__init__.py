"""A pulsar as a measurement: its pulse, its errors, the detector and when it may look."""
