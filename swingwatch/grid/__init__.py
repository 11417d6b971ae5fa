"""The grid as data. Buses, branches, machines and events come in; the power flow and the reduced network go out."""
