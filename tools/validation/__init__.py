"""Full-size calculations set beside independent values. See tools/validate.py."""
