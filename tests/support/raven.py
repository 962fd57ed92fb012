"""Run the real Raven binary: GR4J on one basin, forced by an exported file."""

import subprocess

import pandas as pd

from tests.support.environment import BIN

FILES = {
    "rvi": """:StartDate {start}
:Duration {days}
:TimeStep 1.0
:Method ORDERED_SERIES
:SoilModel SOIL_MULTILAYER 4
:Routing ROUTE_NONE
:CatchmentRoute ROUTE_DUMP
:Evaporation PET_OUDIN
:RainSnowFraction RAINSNOW_DINGMAN
:PotentialMeltMethod POTMELT_DEGREE_DAY
:OroTempCorrect OROCORR_NONE
:OroPrecipCorrect OROCORR_NONE
:HydrologicProcesses
:Precipitation PRECIP_RAVEN ATMOS_PRECIP MULTIPLE
:SnowTempEvolve SNOTEMP_NEWTONS SNOW_TEMP
:SnowBalance SNOBAL_CEMA_NIEGE SNOW PONDED_WATER
:OpenWaterEvaporation OPEN_WATER_EVAP PONDED_WATER ATMOSPHERE
:Infiltration INF_GR4J PONDED_WATER MULTIPLE
:SoilEvaporation SOILEVAP_GR4J SOIL[0] ATMOSPHERE
:Percolation PERC_GR4J SOIL[0] SOIL[2]
:Flush RAVEN_DEFAULT SURFACE_WATER SOIL[2]
:Split RAVEN_DEFAULT SOIL[2] CONVOLUTION[0] CONVOLUTION[1] 0.9
:Convolve CONVOL_GR4J_1 CONVOLUTION[0] SOIL[1]
:Convolve CONVOL_GR4J_2 CONVOLUTION[1] SOIL[2]
:Percolation PERC_GR4JEXCH SOIL[1] SOIL[3]
:Percolation PERC_GR4JEXCH2 SOIL[2] SOIL[3]
:Flush RAVEN_DEFAULT SOIL[2] SURFACE_WATER
:Baseflow BASE_GR4J SOIL[1] SURFACE_WATER
:EndHydrologicProcesses
:WriteForcingFunctions
""",
    "rvp": """:RainSnowTransition 0 1.0
:AirSnowCoeff 0.05
:AvgAnnualSnow 120
:SoilClasses
:Attributes
:Units
SOIL
:EndSoilClasses
:SoilParameterList
:Parameters POROSITY GR4J_X3 GR4J_X2
:Units none mm mm/d
[DEFAULT] 1.0 400 -1
:EndSoilParameterList
:SoilProfiles
PROFILE 4 SOIL 0.5 SOIL 0.3 SOIL 1.0 SOIL 1.0
:EndSoilProfiles
:VegetationClasses
:Attributes MAX_HT MAX_LAI MAX_LEAF_COND
:Units m none mm_per_s
PLANTS 0 0 0
:EndVegetationClasses
:LandUseClasses
:Attributes IMPERM FOREST_COV
:Units frac frac
LAND 0 0
:EndLandUseClasses
:LandUseParameterList
:Parameters GR4J_X4 MELT_FACTOR
:Units d mm/d/C
[DEFAULT] 1.1 7
:EndLandUseParameterList
""",
    "rvh": """:SubBasins
:Attributes NAME DOWNSTREAM_ID PROFILE REACH_LENGTH GAUGED
:Units none none none km none
1 basin -1 NONE _AUTO 1
:EndSubBasins
:HRUs
:Attributes AREA ELEVATION LATITUDE LONGITUDE BASIN_ID LAND_USE_CLASS VEG_CLASS SOIL_PROFILE \
AQUIFER_PROFILE TERRAIN_CLASS SLOPE ASPECT
:Units km2 m deg deg none none none none none none deg deg
1 1000 300 49 -71 1 LAND PLANTS PROFILE [NONE] [NONE] 0 0
:EndHRUs
""",
    "rvc": ":UniformInitialConditions SOIL[0] 250\n:UniformInitialConditions SOIL[1] 150\n",
    "rvt": ":Gauge basin\n:Latitude 49\n:Longitude -71\n:Elevation 300\n"
    + "".join(
        f":Data {forcing} {unit}\n:ReadFromNetCDF\n:FileNameNC {{file}}\n:VarNameNC {name}\n"
        ":DimNamesNC member time\n:StationIdx {member}\n:EndReadFromNetCDF\n:EndData\n"
        for forcing, unit, name in (
            ("PRECIP", "mm/d", "pr"),
            ("TEMP_MAX", "degC", "tasmax"),
            ("TEMP_MIN", "degC", "tasmin"),
        )
    )
    + ":EndGauge\n",
}


def run_gr4j(folder, **values):
    """The forcing that Raven reports, and its hydrograph."""
    for suffix, text in FILES.items():
        (folder / f"gr4j.{suffix}").write_text(text.format(**values))
    done = subprocess.run(
        [BIN / "raven", "gr4j", "-o", "out/"], cwd=folder, capture_output=True, text=True
    )
    assert "Successful Simulation" in done.stdout, done.stdout + done.stderr
    return [
        pd.read_csv(folder / f"out/{name}.csv", skipinitialspace=True, index_col=False)
        for name in ("ForcingFunctions", "Hydrographs")
    ]
