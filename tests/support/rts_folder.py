"""A small folder in the RTS-GMLC format."""

# Two areas on a triangle, with two days of data by half hour and by hour.
TABLES = {
    "bus.csv": """Bus ID,BaseKV,MW Load,Area
1,230,0,west
2,230,10,east
3,230,30,east
""",
    "branch.csv": """UID,From Bus,To Bus,X,Cont Rating,STE Rating,Tr Ratio
a,1,2,0.1,0,0,0
b,2,3,0.1,200,250,0
c,1,3,0.1,150,180,2
""",
    "gen.csv": """GEN UID,Bus ID,Unit Type,Fuel,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,\
Ramp Rate MW/Min,Start Time Hot Hr,Start Time Warm Hr,Start Time Cold Hr,Start Heat Hot MBTU,\
Start Heat Warm MBTU,Start Heat Cold MBTU,Non Fuel Start Cost $,Fuel Price $/MMBTU,Output_pct_0,\
Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,VOM
coal,1,STEAM,Coal,200,80,2.2,4,1,1,5,10,100,150,300,50,2,0.4,0.7,1,9000,10000,12000,1
peaker,3,CT,NG,50,10,1,1,5,0,0.5,1,10,20,30,0,4,0.2,1,NA,15000,10000,NA,0
wind,2,WIND,Wind,100,0
dam,2,HYDRO,Hydro,20,0
""",
    "simulation_objects.csv": """Simulation_Parameters,DAY_AHEAD,REAL_TIME
Period_Resolution,3600,1800
Reserve_Products,"(Spin_Up, Flex_Down)",(Spin_Up)
""",
    "reserves.csv": """Reserve Product,Requirement (MW),Timeframe (sec),Eligible Gen Types
Spin_Up_Reast,5,600,"(CT,WIND)"
Flex_Down,7,1200,"(STEAM,CT)"
Reg_Up,,300,"(STEAM,CT)"
""",
    "timeseries_pointers.csv": "Simulation,Category,Object,Parameter,Data File\n"
    + "".join(
        f"{market},{series},{market}.csv\n"
        for market in ("DAY_AHEAD", "REAL_TIME")
        for series in (
            "Area,east,MW Load",
            "Generator,wind,PMax MW",
            "Generator,dam,PMax MW",
            "Generator,dam,PMin MW",
        )
    )
    + "DAY_AHEAD,Reserve,Reg_Up,Requirement,Series\\reg.csv\n",
    "DAY_AHEAD.csv": "Year,Month,Day,Period,east,wind,dam\n"
    + "".join(f"2031,3,{day},{k},{120 + k},40,8\n" for day in (1, 2) for k in range(1, 25)),
    "REAL_TIME.csv": "Year,Month,Day,Period,east,wind,dam\n"
    + "".join(f"2031,3,{day},{k},{100 * day + k},30,6\n" for day in (1, 2) for k in range(1, 49)),
    "series/REG.csv": "".join(
        ",".join(map(str, [*date, *range(first, first + 24)])) + "\n"
        for date, first in [(("Year", "Month", "Day"), 1), ((2031, 3, 1), 2), ((2031, 3, 2), 30)]
    ),
}


def write_folder(folder, files=None):
    """Write the tables, with some replaced, or left out as None."""
    for name, text in (TABLES | (files or {})).items():
        if text is not None:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
    return folder
