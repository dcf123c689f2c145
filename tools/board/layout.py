"""Where everything lies on the controller's board, and the rules that it keeps.

Lengths are in mm from the top left corner, seen from the parts' side. Angles run anticlockwise.
"""

WIDTH, HEIGHT = 130.0, 100.0

# Makers of four-layer boards commonly offer all these at their lowest price.
CLEARANCE = 0.15
TRACK, SUPPLY_TRACK = 0.25, 0.5
VIA, VIA_DRILL = 0.6, 0.3
EDGE_CLEARANCE = 0.5
SUPPLY_NETS = ("VBUS", "5V_LATE", "+12V", "-12V")
PLANES = {"GND": "In1.Cu", "3V3": "In2.Cu"}

# Nothing switches these nets off, so a speck of solder must not reach them from any but GND.
OUTPUT_NETS, OUTPUT_CLEARANCE = ("CONTROL", "TTL_OUT"), 0.8

# IEC 60601-1's creepage for two means of patient protection at 250 V, from memory.
CREEPAGE = 8.0
# Left, top and right of the island on the lower edge that holds all of the isolated copper.
ISLAND = (52.0, 84.4, 72.0)

HOLES = ((4.0, 4.0), (126.0, 4.0), (4.0, 96.0), (126.0, 96.0))  # for M3

# Each part's x, y and angle. A capacitor lies beside the pin that it serves.
PLACES: dict[str, tuple[float, float, int]] = {
    # The Pico and the supplies
    "A1": (26.5, 32, 0),
    "U2": (6.5, 13, 0),
    "C67": (12, 17.5, 0),
    "C66": (5.5, 18.5, 0),
    "C6": (12.5, 11, 0),
    "U3": (18, 6, 0),
    "C1": (23, 16.8, 0),
    "C7": (45, 8, 0),
    "C9": (71, 28.5, 0),
    "C8": (56, 8, 0),
    "U1": (34, 17, 0),
    "C2": (39, 16, 0),
    "R5": (44, 17, 0),
    # The monitor
    "J3": (117.3, 20, 270),
    "R14": (88, 18, 180),
    "R15": (83, 18, 0),
    "C16": (59, 18, 0),
    "D2": (77, 18, 0),
    "D3": (71, 18, 0),
    "R16": (65, 18, 0),
    "C17": (71, 8, 0),
    "R17": (80, 8, 0),
    # The DAC
    "U5": (77, 30.5, 0),
    "C14": (84, 32, 0),
    "U6": (68, 47, 0),
    "R4": (9, 47.5, 180),
    "R42": (57, 35, 0),
    "C62": (62, 35, 180),
    "C12": (62, 40, 180),
    "R41": (69, 35.5, 0),
    "C61": (74.5, 37, 0),
    "C10": (74.5, 41, 0),
    "C5": (74.5, 52, 0),
    "C60": (74.5, 56, 0),
    "R40": (69, 56, 0),
    # From the DAC to the stimulator
    "U7": (90, 46, 0),
    "C13": (83.5, 46, 180),
    "C64": (83.5, 50, 180),
    "R44": (83.5, 54, 180),
    "C11": (96.5, 46.5, 0),
    "C63": (96.5, 50.5, 0),
    "R43": (96.5, 54.5, 0),
    "K1": (99, 37, 0),
    "D1": (92, 32, 0),
    "R11": (92, 27, 0),
    "K2": (106, 46, 0),
    "C15": (112, 55, 0),
    "R12": (112, 59, 0),
    "J2": (117.3, 45, 270),
    # The stop switch and the gate
    "J5": (16, 90, 0),
    "R6": (16, 82, 0),
    "R7": (24, 82, 0),
    "R1": (22.5, 47, 0),
    "R2": (27.5, 47, 0),
    "R3": (32.5, 47, 0),
    "U4": (40, 56, 0),
    "C3": (45, 55, 0),
    "R45": (50, 57, 0),
    "R8": (55, 57, 0),
    "R9": (104, 55, 0),
    "R10": (98, 73, 0),
    "Q1": (103, 62, 0),
    # The watch on the DAC's supplies
    "U9": (76, 66, 0),
    "C65": (69, 63, 180),
    "R46": (63, 61, 0),
    "R47": (63, 65, 0),
    "R48": (63, 69, 0),
    "R49": (57, 65, 0),
    "R50": (57, 69, 0),
    "R51": (84, 61, 0),
    "R52": (84, 65, 0),
    "D4": (84.5, 70, 0),
    # To a stimulator with a dial
    "R18": (98, 68, 0),
    "K3": (106, 71, 0),
    "C19": (112, 80, 0),
    "R19": (112, 84, 0),
    "J4": (117.3, 70, 270),
    # To the amplifiers
    "J6": (5, 56, 270),
    "U8": (62, 80, 270),
    "C4": (67.5, 74.2, 0),
    "C18": (68, 86, 0),
    "R21": (55.5, 85.3, 180),
    "R22": (55.5, 87.9, 180),
    "J1": (56.3, 92, 0),
    # Test points
    "TP1": (106, 28, 0),
    "TP2": (28, 62, 0),
    "TP3": (49.5, 17, 0),
    "TP4": (90, 8, 0),
    "TP5": (98, 8, 0),
    "TP6": (97, 60.5, 0),
    "TP7": (90, 57.5, 0),
    "TP8": (84, 26, 0),
    "TP9": (22, 54, 0),
    "TP10": (28, 54, 0),
    "TP11": (35, 62, 0),
    "TP12": (61, 55.5, 0),
    "TP13": (82, 39.5, 0),
    "TP14": (90, 38.5, 0),
    "TP15": (108, 36, 0),
    "TP16": (50, 63, 0),
    "TP17": (50, 70, 0),
    "TP18": (91, 67, 0),
}
# Where a part's name goes, from its origin, if not above it.
NAME_OFFSETS = {
    "A1": (22, 0),
    "C1": (6.2, 2),
    "U3": (9, -4.3),
    "U8": (-5.5, 0),
    "R21": (-3.6, 0),
    "R22": (-3.6, 0),
    "J1": (-4.6, 0),
    "J2": (0, -9),
    "J3": (0, -9),
    "J4": (0, -9),
    "J5": (-5.6, 0),
    "J6": (0, -4),
}

# Each label's words, x, y, angle and height.
LABELS = (
    ("munerig controller", 27, 75, 0, 1.8),
    ("Research only. No medical device.", 27, 77.8, 0, 1.0),
    ("MONITOR IN", 124, 11, 0, 1.2),
    ("CONTROL OUT", 124, 36, 0, 1.0),
    ("+/-10 V", 124, 54, 0, 1.2),
    ("TTL OUT", 124, 61, 0, 1.2),
    ("STOP SWITCH", 31.5, 92, 0, 1.2),
    ("normally closed", 31.5, 94.5, 0, 1.0),
    ("OWN AMPLIFIER", 16, 69, 0, 1.2),
    ("not isolated", 16, 71.5, 0, 1.0),
    ("TX", 11, 56, 0, 1.0),
    ("RX", 11, 58.5, 0, 1.0),
    ("GND", 11, 61, 0, 1.0),
    ("TRIG", 11, 63.5, 0, 1.0),
    ("CLK", 11, 66, 0, 1.0),
    ("ISOLATED TRIGGERS", 90, 89, 0, 1.2),
    ("1 VCC  2 IN  3 OUT  4 GND", 92, 92, 0, 1.0),
    ("VCC: 3 to 5 V from outside", 92, 94.5, 0, 1.0),
    ("KEEP CLEAR", 47, 89, 90, 1.0),
    ("KEEP CLEAR", 76, 89, 90, 1.0),
)
