"""The ways of iterating: respond, select, step."""
