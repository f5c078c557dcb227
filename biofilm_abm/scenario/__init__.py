"""The scenario format: schema, units, reading and checks."""
