"""The downlink queues (RLC buffers): their bits, their packets, and what becomes of each packet."""
