"""From a scenario to the solver's arrays, and the run in motion."""
