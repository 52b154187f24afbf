"""What moves a scenario's spacecraft: its bodies, its forces and its burns."""
