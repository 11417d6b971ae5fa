"""The paper's classical model. A network and rotor states come in; closed-form and series trajectories go out."""
