"""The paper's fit: time constants from clamp steps, then the residual current."""
