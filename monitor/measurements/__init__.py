"""What the PMUs show with no model. Samples come in; measured quantities, events and limit conditions go out."""
