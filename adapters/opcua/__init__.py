"""OPC UA: a server that shows the plan, and a client that reads PLCs."""
