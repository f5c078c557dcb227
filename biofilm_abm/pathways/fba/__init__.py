"""Pathways and maintenance terms with which the dfba law follows flux balance analysis (FBA)."""
