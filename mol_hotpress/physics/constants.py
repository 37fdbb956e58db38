"""Physical constants."""

ZERO_CELSIUS = 273.15  # K
GAS_CONSTANT = 8.314  # J/(mol K)
VAPOR_CONSTANT = 8314 / 18  # J/(kg K)
AIR_CONSTANT = 8314 / 28.97  # J/(kg K)
WATER_DENSITY = 1000.0  # kg/m³
#: Roughly where cell walls fill, in % of moisture. Water beyond it is free.
FIBER_SATURATION = 30.0
#: The laws are held constant beyond these °C, which only wild iterates pass.
LAW_TEMPERATURES = (-80.0, 340.0)
