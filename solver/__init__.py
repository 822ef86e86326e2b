"""Heat and electric current in devices with parts too thin to mesh."""

from thinfem import _startup  # must come first: it loads MPI

with _startup.importing():
    from thinfem import materials
    from thinfem.base.errors import Error, MeshError, ModelError, SolveError
    from thinfem.base.log import ModelWarning
    from thinfem.base.parallel import print
    from thinfem.meshes import Mesh, box, graded, interval, join, read_mesh, rectangle, refine_near
    from thinfem.model.coils import Coil
    from thinfem.model.conditions import (
        Convection,
        HeatFlux,
        HeatSource,
        Radiation,
        Reaction,
        Solid,
        Temperature,
        Transport,
    )
    from thinfem.model.laws.anisotropy import Anisotropic
    from thinfem.model.laws.material import Material
    from thinfem.model.laws.table import Table
    from thinfem.model.periodic import Periodic
    from thinfem.model.shells import Contact, Layer, Shell
    from thinfem.model.terminals import Current, Voltage
    from thinfem.model.weak_form import WeakForm
    from thinfem.model.wires import Ribbon, Wire, bezier
    from thinfem.results.result import Result
    from thinfem.results.store.storage import load
    from thinfem.studies.fusing import fusing_current
    from thinfem.studies.impedance.impedance import Impedance
    from thinfem.studies.model import Model
    from thinfem.studies.progress import Progress

__all__ = [
    "Anisotropic",
    "Coil",
    "Contact",
    "Convection",
    "Current",
    "Error",
    "HeatFlux",
    "HeatSource",
    "Impedance",
    "Layer",
    "Material",
    "Mesh",
    "MeshError",
    "Model",
    "ModelError",
    "ModelWarning",
    "Periodic",
    "Progress",
    "Radiation",
    "Reaction",
    "Result",
    "Ribbon",
    "Shell",
    "Solid",
    "SolveError",
    "Table",
    "Temperature",
    "Transport",
    "Voltage",
    "WeakForm",
    "Wire",
    "bezier",
    "box",
    "fusing_current",
    "graded",
    "interval",
    "join",
    "load",
    "materials",
    "print",
    "read_mesh",
    "rectangle",
    "refine_near",
]
