"""Tables as programs, people and spreadsheets write them."""

import itertools
import random
import re
from math import inf, nan

import numpy as np
import pytest

import pyomo_trfd as trfd
from pyomo_trfd.programs import text as text_module

RULE = "-" * 30
# Each has the times 0, 1, 2 and the flows 1.5, -2.25, 1200.5.
CLEAR = {
    "a title with the names": "Flow over time\n\ntime T flow\n0 7 1.5\n1 7 -2.25\n2 7 1200.5",
    "a comment with the names": "time T flow\n# flow over time\n0 7 1.5\n1 7 -2.25\n2 7 1200.5",
    "units below": "time flow\ns m3/s\n0 1.5\n1 -2.25\n2 1200.5",
    "a unit of one": "time,flow\ns,1\n0,1.5\n1,-2.25\n2,1200.5",
    "units beside": "Time (s) Flow [m3 / s]\n0 1.5\n1 -2.25\n2 1200.5",
    "Excel": 'sep=;\nReport;;\n;;\nTime;"Flow\n(l/s)";\n0;1,5;\n1;-2,25;\n2;1.200,5;\n;;\n',
    "thousands": 'time,flow\n0,1.5\n1,−2.25\n2,"1,200.5"\nTotal,"1,199.75"',
    "French": "time\tflow\n0\t1,5\n1\t-2,25\n2\t1\u202f200,5",
    "decimal commas between blanks": "time flow\n0,0 1,5\n1,0 -2,25\n2,0 1200,5",
    "text and gaps": 'site,time,x,flow\n"a, b",0,,1.5\nc d,1,n/a,-2.25\n,2,#DIV/0!,1200.5',
    "write.table": '"time" "flow"\n"1" 0 1.5\n"2" 1 -2.25\n"3" 2 1200.5',
    "write.csv": '"","time","flow"\n"1",0,1.5\n"2",1,-2.25\n"3",2,1200.5',
    "R's print": "  time    flow\n1    0    1.50\n2    1   -2.25\n3    2 1200.50",
    "pandas": "   time  wall heat     flow\n0     0          7     1.50\n"
    "1     1          7    -2.25\n2     2          7  1200.50\n\n[3 rows x 3 columns]",
    "savetxt": "# time,flow\n0 1.5\n1 -2.25\n2 1200.5",
    "savetxt with commas": "# time flow\n0,1.5\n1,-2.25\n2,1200.5",
    "Markdown": "| time | flow |\n|---|--:|\n| 0 | 1.5 |\n| 1 | -2.25 |\n| 2 | 1200.5 |",
    "Tecplot": 'VARIABLES = "time", "flow"\nZONE I=3, F=POINT\n0 1.5\n1 -2.25\n2 1200.5',
    "GROMACS": '# gmx\n@ title "E"\n@    xaxis  label "Time (ps)"\n@    yaxis  label "(kJ/mol)"\n'
    '@TYPE xy\n@ s0 legend "Kinetic En."\n@ s1 legend "Flow"\n0 7 1.5\n1 7 -2.25\n2 7 1200.5',
    "OpenFOAM": "# CofR : (0 0 0)\n#\n# Time    \t(fx flow fz)\n0    \t(7 1.5 7)\n"
    "1    \t(7 -2.25 7)\n2    \t(7 1200.5 7)",
    "LAMMPS": "thermo_style custom time flow\nrun 2\nMemory = 3.2 Mbytes\nTime Flow \n0 1.5\n"
    "WARNING: 1 2\n1 -2.25\n2 1200.5\nLoop time of 0.5 on 1 procs\n\nSection | min\nPair | 0.4\n"
    "\nHistogram: 1 0 0\nNeighbor builds = 5",
    "EPANET": f"  {RULE}\n            Time      Flow\n  Link         h       gpm\n  {RULE}\n"
    "  10           0      1.50\n  P 2          1     -2.25\n  9            2   1200.50  Pump\n",
    "names and cells with spaces": "site name   time   wall heat   flow\n"
    "North well     0         7.0    1.5\nSouth          1              -2.25\n"
    "East           2         7.0 1200.5",
    "Fortran": " TIME FLOW\n 0.0D+00 0.15+001\n 0.1D+01-0.225D+01\n 0.2D+01 0.12005Q+04",
    "fields that touch": "    TIME       X    FLOW\n   0.000   7.000   1.500\n"
    "   1.000********  -2.250\n   2.0001234.5671200.500",
    "ngspice's pages": f"Index   time   flow\n{RULE}\n0\t0\t1.5\t\n1\t1\t-2.25\t\n\f\n"
    f"Index   time   flow\n{RULE}\n2\t2\t1200.5\t\n\f\n  rc\n{RULE}\nIndex   time   v(a,b)\n"
    f"{RULE}\n0\t0\t7\t\nngspice-39 done",
    "ngspice's wide print": "Index time\n0 0\n1 1\n2 2\n\nIndex flow\n0 1.5\n1 -2.25\n2 1200.5",
    "beside complex numbers": "time  v(a)  flow\n0\t1.0e+00,\t2.0e+00\t1.5\n"
    "1\t1.0e+00,\t2.0e+00\t-2.25\n2\t1.0e+00,\t2.0e+00\t1200.5",
    "wrdata": " time  v(a,b)  time  flow\n 0 7 0 1.5\n 1 7 1 -2.25\n 2 7 2 1200.5",
    "another table after": "# time flow\n0 1.5\n1 -2.25\n2 1200.5\n\n# time head\n0 7\n1 7",
    "another table before": "time head\n0 7\n1 7\ntime flow\n0 1.5\n1 -2.25\n2 1200.5",
    "footers": f"time flow\n0 1.5\n\n1 -2.25\n# a b\n2 1200.5\n{RULE}\nmean 400\nElapsed: 0.3",
    "messages between": "time flow\n0 1.5\nstep cut to 0.1 s\n1 -2.25\n2 1200.5 # last\n\x1a",
    "a preamble": "Columns: time, flow\nRows: 3\ntime flow\n*********\n0 1.5\n1 -2.25\n2 1200.5",
    "Fortran's pages": " TIME FLOW\n  (S) (M)\n 0 1.5\n 1 -2.25\n"
    "1\n TIME FLOW\n  (S) (M)\n 2 1200.5",
    "pandas with gaps": "         site  time     flow  x\n0           a     0     1.50   \n"
    "1  North well     1    -2.25  7\n2           b     2  1200.50  7",
    "statistics below names": f"site time flow\na 0 1.5\nb 1 -2.25\nc 2 1200.5\n{RULE}\n"
    "System 2 1199.75\n\nMean 1 399.9",
    "statistics below numbers": "time,flow\n0,1.5\n1,-2.25\n2,1200.5\nMaximum,1200.5\nAt step,3",
    "SPICE's echo": ".print time flow\n.tran 0.1 2\n\ntime flow\n0 1.5\n1 -2.25\n2 1200.5",
    "commands": "print time flow\nrun 2 upto\nfix 1 time flow\nfix 2 3 4\nrun 2\n\n"
    "Time Flow\n0 1.5\n1 -2.25\n2 1200.5",
    "rows like commands": "site kind time flow\nn well 0 1.5\ns well 1 -2.25\ne tap 2 1200.5",
    "exponents set off": "time flow\n0 0.150 e 1\n1 -0.225E 01\n2 1.2005 e3",
    "colours": "\x1b[1mtime flow\x1b[0m\n0 1.5\n1 \x1b[31m-2.25\x1b[0m\n2 1200.5",
}


def read(text, columns="flow", **options):
    return trfd.Table(columns, **options)(".", text).tolist()


@pytest.mark.parametrize("kind", CLEAR)
def test_what_is_clear_is_read(kind):
    assert read(CLEAR[kind], ["flow", "time"]) == [1.5, -2.25, 1200.5, 0, 1, 2]
    assert read(CLEAR[kind] + "\n") == [1.5, -2.25, 1200.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no text"),
        ("time,flow\n", "line 1 .*no rows"),
        ("time flux\n0 1", "no table has a column 'flow'. Line 1.* 'time flux'"),
        ("Flow of water\ntime head rate\n0 1 2", "line 3 .*line 1"),
        ("0 1\n1 2", "no header"),
        ("time,flow,x\n0,1,2\n1,2", "line 3 .*cut short"),
        ("time flow x\n0 1 2\n\n1 2", "line 4 .*cut short"),
        ("time flow\n0 1.5e-03\n1 2.5e-03\n2 3.5", "line 4 is cut short"),
        ("site,flow\nNorth,1\nSou", "line 3 .*cut short"),
        ("time,flow\n0,1,5\n1,2,5", "line 2 .*decimal points"),
        ("time flow\n1 0 5\n2 1 6", "line 2 .*row names"),
        ("time,flow\n0,\n1,2", "line 2 has no 'flow'"),
        ("time,flow\n0,1\n1,#DIV/0!", "line 3 has '#DIV/0!'"),
        ("time,flow\n0,1\n1,(2.5)", r"line 3 has '\(2.5\)'"),
        ("time flow\n0 1\n1 failed", "line 3 has 'failed'"),
        ("time flow\n0 failed\n1 2", "line 2 has 'failed'"),
        ("time flow\n0 1\n... ...\n9 2", "line 3 has '...'"),
        ("time,flow\n0,1\nbest,2", "line 3 .*row or a footer"),
        ('time,flow\n0,"1,234"', "line 2 .*decimal comma"),
        ("time;flow\n0,5;1.234", "line 2 .*decimal comma"),
        ("time;flow\n0;1,5\n1;2.5", "line 2 .*but line 3"),
        ("time flow\n0\t1.0e+00,\t2.0e+00", "line 2 .*real and imaginary"),
        ("flow flow\n1 2", "line 1 has several columns"),
        ("time flow\n0 1\n1 2\n\ntime flow\n0 3\n1 4", "lines 1 and 5 both"),
        ("time flow\n0 1\n1 2\n\nSecond case here\n0 3", "line 5 .*or to another"),
        ("Start\nflow\n1\n2\n\nEnd\nflow\n3\n4", "lines 2 and 7 both"),
        ("time flow\n0 1\nx V\n5 2", "line 3 .*or to another"),
        ("time flow\n0 1\n2.0e", "line 3 .*cut short"),
        ("flow\n1\n3.x", "line 3 has '3.x'"),
        ("time,flow\nn/a,n/a\n1,2", "line 2 has 'n/a'"),
        ("site flow\nNorth well 1\nSouth 2", "line 3 does not fit"),
        ("site flow\nSouth 2\nNorth well 1", "line 3 .*hold the separator"),
        ("# flow in litres\n# time flow x\n0 1 2", "lines 1 and 2 could both"),
    ],
)
def test_what_is_in_doubt_is_refused_with_its_line(text, message):
    with pytest.raises(ValueError, match=f"in standard output, .*{message}"):
        read(text)


ABAQUS = """\
      Node Label            U.U1            U.U2
                          @Loc 1          @Loc 1
-------------------------------------------------
               1              0.              0.
               2     1.25000E-03    -4.50000E-03
               3     2.75000E-03    -1.50000E-03


  Minimum                     0.    -4.50000E-03
         At Node               1               2

  Maximum            2.75000E-03              0.
         At Node               3               1

           Total     4.00000E-03    -6.00000E-03
"""
LAMMPS = """\
fix 1 all nvt temp ${T} ${T} 0.2
fix 1 all nvt temp 1.7 ${T} 0.2
fix 1 all nvt temp 1.7 1.7 0.2
thermo 50

run 100
Step Temp Press
       0          1.7         0.25
      50         1.65         0.75
     100         1.72         0.85
Loop time of 0.31 on 1 procs for 100 steps with 256 atoms
"""
CALCULIX = """
 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

        11  1.500000E-04 -2.500000E-05  3.250000E-03
        12  1.750000E-04 -2.750000E-05  3.500000E-03

 forces (fx,fy,fz) for set ROOT and time  0.1000000E+01

         1 -1.000000E+01  2.000000E+00 -4.000000E+01
"""
SWMM = """\
  ------------------------------------------------------------
                           Average  Maximum  Time of Max
                             Depth      HGL   Occurrence
  Node           Type       Meters   Meters  days hr:min
  ------------------------------------------------------------
  J1             JUNCTION     0.21    41.75     0  01:35
  J2             JUNCTION     0.34    40.25     0  01:40
"""
ENERGYPLUS = """\
Date/Time,HALL:Zone Air Temperature [C](Hourly),LAB:Zone Air Temperature [C](Hourly)
 01/01  01:00:00,18.5,19.5
 01/01  02:00:00,18.0,19.25
"""
XFOIL = """\
 Calculated polar for: NACA 2412

 1 1 Reynolds number fixed          Mach number fixed

 xtrf =   1.000 (top)        1.000 (bottom)
 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD       CDp       CM
  ------ -------- --------- --------- --------
   0.000   0.2400   0.00560   0.00050  -0.0520
   2.000   0.4500   0.00580   0.00080  -0.0480
"""
PROBES = """\
# Probe 0 (0.1 0 0)
# Probe 1 (0.2 0 0)
#   Probe    0    1
#    Time
      0.5  1.5  2.5
        1  1.6  2.6
"""
SU2 = """\
+-----------------------------------+
|  Inner_Iter|   rms[Rho]|        CL|
+-----------------------------------+
|           0|  -2.100000|  0.250000|
|           1|  -2.600000|  0.310000|

----------- Solver Exit -----------
"""
MODFLOW = """\
 HEAD IN LAYER   1 AT END OF TIME STEP   1 IN STRESS PERIOD   1
 -----------------------------------------------------------

          1        2        3
 ...........................................................
   1    10.00    9.500    9.100
   2    10.00    9.400    9.000
"""
LTSPICE = """\
Measurement: peak
  step\tMAX(v(out))\tFROM\tTO
     1\t4.5\t0\t0.01
     2\t4.75\t0\t0.01

Measurement: low
  step\tMIN(v(out))\tFROM\tTO
     1\t0.5\t0\t0.01
     2\t0.25\t0\t0.01
"""
NASTRAN = "".join(
    f"""\
1    STATIC ANALYSIS            JANUARY  5, 2024  NASTRAN   PAGE    {page}
0                                                  SUBCASE 1
      POINT ID.   TYPE          T1             T2             T3
             {page}      G      1.234567E-03  -2.000000E-04   {page}.100000E-02
             {page + 1}      G      1.234567E-03  -2.000000E-04   0.0
"""
    for page in (1, 3)
)
VASP = """\
       N       E                     dE             d eps       ncg     rms          rms(c)
DAV:   1     0.425437171796E+02    0.42544E+02   -0.35613E+03   120   0.825E+02
DAV:   2    -0.101234567890E+02   -0.52667E+02   -0.50123E+02   160   0.121E+02
"""
COMPLEX = "Index  f  v(out)\n0\t1.0e+01\t9.9e-01,\t-6.2e-02\t\n1\t1.0e+02\t7.1e-01,\t-4.5e-01\t\n"
TWO_CASES = "Start\ntime flow\n0 1\n1 2\n\nEnd\ntime flow\n0 3\n1 4\n"


@pytest.mark.parametrize(
    ("text", "columns", "after", "values"),
    [
        (ABAQUS, "U.U2", None, [0, -4.5e-3, -1.5e-3]),
        (ABAQUS, 2, None, [0, -4.5e-3, -1.5e-3]),
        (LAMMPS, "Temp", None, [1.7, 1.65, 1.72]),
        (LAMMPS, 1, "Step", [1.7, 1.65, 1.72]),
        (CALCULIX, 3, "displacements", [3.25e-3, 3.5e-3]),
        (CALCULIX, [3, 0], "forces", [-40, 1]),
        (SWMM, 3, "Time of Max", [41.75, 40.25]),
        (ENERGYPLUS, 2, None, [19.5, 19.25]),
        (XFOIL, "CL", None, [0.24, 0.45]),
        (XFOIL, np.arange(2), "alpha", [0, 2, 0.24, 0.45]),
        (PROBES, "1", None, [2.5, 2.6]),
        (PROBES, 2, None, [2.5, 2.6]),
        (SU2, ["CL", 0], None, [0.25, 0.31, 0, 1]),
        (SU2, 2, None, [0.25, 0.31]),
        (MODFLOW, 2, "....", [9.5, 9.4]),
        (LTSPICE, 1, "Measurement: peak", [4.5, 4.75]),
        (NASTRAN, "T3", None, [0.011, 0, 0.031, 0]),
        (COMPLEX, [1, 2, 3], None, [10, 100, 0.99, 0.71, -0.062, -0.45]),
        ('("Iteration" "drag" "lift")\n1 0.5 1.5\n2 0.6 1.6\n', "lift", None, [1.5, 1.6]),
        (TWO_CASES, "flow", "End", [3, 4]),
        (TWO_CASES, 1, None, [1, 2]),
        ("0,1,2\n0.5,1.5,2.5\n1.5,2.5,3.5", "1", None, [1.5, 2.5]),
        ("Time 1 2\n0 5 6\n1 7 8", "2", None, [6, 8]),
    ],
)
def test_simulators_layouts_are_read(text, columns, after, values):
    assert read(text, columns, after=after) == values


@pytest.mark.parametrize(
    "text",
    [
        *(f"0{s}1.5\n1{s}-2.25\n2{s}1200.5" for s in [" ", ",", ", ", ";", "\t", " | ", ",\t"]),
        *(f"0{s}1,5\n1{s}-2,25\n2{s}1.200,5\n" for s in [" ", ";", "\t"]),
        '0,"1.5"\n1,"-2.25"\n2,"1,200.5"',
        "\t0\t1.5\t\n\t1\t-2.25\t\n\t2\t1200.5\t\n",
        "0\t(1.5 7 7)\n1\t(-2.25 7 7)\n2\t(1200.5 7 7)",
        "3\n0 1.5\n1 -2.25\n2 1200.5\nTotal 1199.75",
        "# 7 7\n0 1.5 # first\n# 7 7\n1 -2.25\nWARNING: 7\n2 1200.5 Pump\n\n7 7",
        "   0.000   1.500\n   1.000  -2.250\n   2.0001200.500",
        " 0.0D+00 0.15+001\n 0.1D+01-0.225D+01\n 0.2D+01 0.12005D+04",
    ],
)
def test_positions_need_no_header(text):
    assert read(text, [1, 0]) == [1.5, -2.25, 1200.5, 0, 1, 2]
    assert read(text, 1, at=(0, [0.5])) == [-0.375]


@pytest.mark.parametrize(
    ("text", "position", "message"),
    [
        ("0 1 2\n1 2\n2 3 4", 1, "line 2 does not have the fields of line 1"),
        ("0 1 2\n1 2 3 4", 1, "line 2 does not have"),
        (
            f"{VASP}DAV:   3  -0.11E+02  -0.8E+00  -0.8E+00  144  0.2E+01  0.5E+00",
            2,
            "line 4 does not",
        ),
        (NASTRAN, 4, "may go on after the page"),
        ("0,1,2\n1,2\n", 2, "line 2 does not have"),
        ("a 1 2\nb", 1, "line 2 does not have"),
        ("0 1.5e-03\n1 2.5e-03\n2 3.5", 1, "line 3 is cut short"),
        ("0,1\n1,\n2,3", 1, "line 2 has no 1"),
        ("0 1\n1 failed\n2 3", 1, "line 2 .*'1 failed'"),
        ("0 failed\n1 2\n2 3", 1, "line 1 .*damaged row"),
        ("0,,7\n1,2,7", 1, "line 1 .*damaged row"),
        ("0,5\n1,5", 0, "decimal comma, or two fields"),
        ("Run 7 of 9\n\ntime flow\n0 1\n1 2", 1, "line 1 .*heading"),
        ("x 10 20\n0 1 2\n1 2 3", 1, "line 1 .*heading"),
        ("t v\n0 1\n1 2\n\f\nt v\n2 3", 1, "may go on after the page"),
        ("0 1\n1 2", 2, "no table has a column 2. Table.1. reads"),
    ],
)
def test_positions_take_no_ragged_or_cut_rows(text, position, message):
    with pytest.raises(ValueError, match=message):
        read(text, position)


@pytest.mark.parametrize(
    ("text", "name", "nearest", "values"),
    [
        (ENERGYPLUS, "LAB:Zone Air Temperature", "'LAB:Zone Air Temperature [C](H", [19.5, 19.25]),
        (SWMM, "HGL", "'HGL'", [41.75, 40.25]),
        (SWMM, "Average Depth", "is nearest", [0.21, 0.34]),
        (LAMMPS, "Pressure", "'Press'", [0.25, 0.75, 0.85]),
        (XFOIL, "CDpress", "'CDp'", [0.0005, 0.0008]),
        (SU2, "rms[Ro]", "'rms[Rho]'", [-2.1, -2.6]),
        (VASP, "ncg", "'ncg'", [120, 160]),
        (PROBES, "Time", "'Time'", [0.5, 1]),
        ("ITEM: ATOMS id type x y\n1 1 0.5 1.5\n2 1 3.5 4.5", "x", "'x'", [0.5, 3.5]),
        (TWO_CASES, "flow", "both begin", [3, 4]),
        ("0 1\n1 2", "flow", "no header", [1, 2]),
    ],
)
def test_a_refusal_gives_the_nearest_name_and_a_call_that_works(text, name, nearest, values):
    with pytest.raises(ValueError, match=re.escape(nearest)) as caught:
        read(text, name)
    position, after = re.findall(r"Table\((\d+)(?:, after='(.*?)')?\)", str(caught.value))[-1]
    assert read(text, int(position), after=after or None) == values


@pytest.mark.parametrize("header", ["# Time   0\n", "time,flow\n", ""])
@pytest.mark.parametrize("name", ["1", "5.5", "2"])
def test_a_row_of_numbers_is_not_taken_for_the_header(header, name):
    with pytest.raises(ValueError, match="no table has a column"):
        read(f"{header}2,5\n2,5.5\n1,5.6\n3,5.8\n" if header else "2 5.5\n1 5.6\n3 5.7", name)


def test_any_damage_gives_numbers_or_a_refusal():
    rng, texts = random.Random(1), [*CLEAR.values(), ABAQUS, LAMMPS, SWMM, NASTRAN, VASP]
    pool, refusals = [line for text in texts for line in text.split("\n")], []
    for _ in range(600):
        lines = rng.choice(texts).split("\n")
        lines.insert(rng.randrange(len(lines)), rng.choice(pool))
        lines[cut] = lines[cut := rng.randrange(len(lines))][: rng.randrange(40)]
        try:
            assert read("\n".join(lines), rng.choice(["flow", "flo", "time", 0, 2]))
        except ValueError as error:
            refusals.append(str(error))
    assert 100 < len(refusals) < 500 and all("in standard output" in text for text in refusals)


def test_lines_keep_their_numbers_after_the_text():
    with pytest.raises(ValueError, match="after line 3, line 6 has"):
        read("End\n1\nThe End\nflow\n1\n2x", after="End")
    with pytest.raises(ValueError, match="no line holds the text of after='end'"):
        read("End\nflow\n1", after="end")


def test_case_and_units_count_only_where_they_tell_columns_apart():
    text = "t T v(in) v(out) flow rate\n1 2 3 4 5"
    assert read(text, ["T", "t", "V(OUT)", "Flow Rate"]) == [2, 1, 4, 5]


def test_a_name_in_brackets_is_no_unit_if_it_is_asked_for():
    assert read("t [H] [OH]\n0 1 2", "[OH]") == [2]


def test_what_is_not_finite_stays_so():
    np.testing.assert_array_equal(read("flow\nNaN\n*****\n-Inf\n1.0-100"), [nan, nan, -inf, 1e-100])


def test_any_mix_of_habits_gives_the_clean_numbers(tmp_path):
    rng = random.Random(0)
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]
    for separator, _ in itertools.product([",", ", ", ";", "\t", " ", "   ", " | "], range(40)):
        names = rng.sample(["time", "T °C", "flow", "v(out)", "µ"], rng.randint(2, 5))
        style = rng.choice(["{!r}", "{:.6e}", "{:.2f}", "{:.5g}"])
        rows = [[style.format(rng.gauss(0, 300)) for _ in names] for _ in range(rng.randint(2, 6))]
        values = np.array(rows, dtype=float)
        if "," not in separator and style != "{:.5g}" and rng.random() < 0.3:
            rows = [[cell.replace(".", ",") for cell in row] for row in rows]
        header = [f'"{name}"' for name in names] if separator == " " else names
        units = [["[-]"] * len(names)] * rng.randint(0, 1)
        width = rng.choice([0, 24])
        lines = [separator.join(c.rjust(width) for c in row) for row in [header, *units, *rows]]
        lines.insert(rng.randint(1, len(lines)), rng.choice(["", "# note", RULE]))
        lines = [rng.choice(["", "Run 7 of 9", "# flow data"]), *lines, rng.choice(["", "Done."])]
        text = rng.choice(["\n", "\r\n", "\r"]).join([*lines, ""])
        (tmp_path / "out").write_bytes(text.encode(rng.choice(encodings)))
        wanted = rng.sample(range(len(names)), 2)
        table = trfd.Table([names[place] for place in wanted], file="out")
        assert table(tmp_path, "").tolist() == values.T[wanted].ravel().tolist(), text


@pytest.mark.parametrize(
    "rows", ["0 0\n1 10\n3 50", "3 50\n1 10\n0 0", "0 0\n1 10\n1 10\n2.999999 49.99998"]
)
def test_interpolation(rows):
    values = read(f"time flow\n{rows}", at=("time", [3, 0.5]))
    assert values == pytest.approx([50, 5], rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0 0\n1.999 1", "spans 0 to 1.999 .*asks for 1 to 2"),
        ("0 0\n3 1\n2 1", "turns back at line 4"),
        ("0 0\n1 0\n1 5\n2 5", "lines 3 and 4 differ"),
        ("0 0\nnan 1\n2 1", "line 3 has no finite 'time'"),
    ],
)
def test_interpolation_never_guesses(rows, message):
    with pytest.raises(ValueError, match=message):
        read(f"time flow\n{rows}", at=("time", [1, 2]))


@pytest.mark.parametrize(
    "options",
    [
        {"columns": []},
        {"columns": -1},
        {"columns": [0, True]},
        {"columns": 1.0},
        {"after": " "},
        {"after": "two\nlines"},
        {"after": 3},
        {"at": (-1, [1])},
        {"columns": {"a", "b"}},
        {"file": "/data/out.csv"},
        {"file": "a/../../out.csv"},
        {"at": "time"},
        {"at": ("time", [1, nan])},
    ],
)
def test_mistakes_are_caught_before_any_run(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        trfd.Table(**{"columns": "flow", **options})


def test_a_file_that_cannot_be_the_runs_table_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "MAX_FILE_BYTES", 99)
    (run := tmp_path / "run").mkdir()
    (tmp_path / "shared").write_text("flow\n1")
    (run / "link").symlink_to(tmp_path / "shared")
    (run / "large").write_text("flow" + "\n1" * 99)
    (run / "book").write_bytes(b"PK\3\4")
    causes = {"none": "folder has .*'book'", "link": "leads out", "large": "MiB", "book": "binary"}
    for file, cause in causes.items():
        with pytest.raises(ValueError, match=f"in {file}, .*{cause}"):
            trfd.Table("flow", file)(run, "")


def test_a_number_in_a_banner_is_not_the_table():
    rows = "".join(f"REACH {k} 1 0.5E+01 0.{k}E+01\n" for k in (1, 2, 3))
    text = f"Basin routing model revision 688\n\nReaches\n{rows}"
    with pytest.raises(ValueError, match="a heading to give as after="):
        trfd.Table(4)(".", text)
    assert trfd.Table(4, after="Reaches")(".", text).tolist() == [1, 2, 3]


def test_a_record_of_several_lines_is_refused():
    records = "".join(f"{k}\t{k}.0e-03\n\t{k}.5e+00\n\t2.0e+00\n\n" for k in range(3))
    with pytest.raises(ValueError, match="rows of several lines"):
        trfd.Table(1, after="Values:")(".", f"No. Points: 3\nValues:\n{records}")
