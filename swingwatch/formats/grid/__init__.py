"""Power-flow cases and the lists that go with them. A file comes in; buses, branches and units go out."""
