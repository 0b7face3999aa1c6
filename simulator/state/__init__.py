"""What the engine works on: the random draws that all allocators share, and one allocator's own state."""
