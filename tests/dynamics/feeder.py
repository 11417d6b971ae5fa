"""One machine, one lossless line and one load bus, as PSS/E files. Its responses can be worked out by hand."""

from swingwatch.loading.lookup import load_scenario

RAW = """0, 100.0, 33, 0, 1, 60.0
feeder

1,'PLANT',230.0,3,1,1,1,1.0,0.0
2,'TOWN',230.0,2,1,1,1,1.0,0.0
0 / END OF BUS DATA, BEGIN LOAD DATA
{loads}
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',100,0,999,-999,1.0,0,1000,0,{x},0,0,1,1,100,999,0,1,1
2,'PV',20,0,99,-99,1.0,0,40,0,9999,0,0,1,{plant},100,40,0,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1,2,'1',0.0,{line},0,0,0,0,0,0,0,0,1,1,0,1,1
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
0 / END OF TRANSFORMER DATA
Q
"""
LOAD = "2,'1',1,1,1,100.0,0.0,0,0,0,0,1,1"
CONVERTER = "2 'REGCA1' PV 0 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 0 0 0.7 /\n"


def feeder(folder, records="", scenario="", *, loads=LOAD, h=0.5, x=0.1, line=0.01, plant=False):
    """The machine's base is 1000 MVA, so h = 0.5 s stores 500 MW·s. With h = 0 it is an infinite bus."""
    (folder / "feeder.raw").write_text(RAW.format(loads=loads, x=x, line=line, plant=int(plant)))
    (folder / "feeder.dyr").write_text(f"1 'GENCLS' 1 {h} 0 /\n{CONVERTER * plant}{records}\n")
    (folder / "feeder.toml").write_text(f'case = "feeder.raw"\ndynamics = "feeder.dyr"\n{scenario}\n')
    return load_scenario(folder / "feeder.toml")
