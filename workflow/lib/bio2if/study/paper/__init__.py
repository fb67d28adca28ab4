"""The reproduction of the paper: its stages, claims, table and figures."""
