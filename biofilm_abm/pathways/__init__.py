"""Pathways worked out from a reaction network: a scenario's own equations, or an SBML model."""
