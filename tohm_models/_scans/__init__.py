"""Array code that turns a sample and a grid into a process of sub-tests."""
