"""What surrounds the iterations of every method: stopping, history, callbacks, progress and checkpoints."""
