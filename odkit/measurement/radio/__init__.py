"""Radio tracking: links between the spacecraft and the ground, and their passes."""
