"""Formulas: one tree, its parser, its algebra, and a printer for each language."""
