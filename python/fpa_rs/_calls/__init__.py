"""The public calls. Each checks its arguments, poses a problem, and has the driver run a method on it."""
