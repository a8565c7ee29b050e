"""Hybrid functionals. Exact exchange only evaluates residuals, and PBE supplies the steps."""
