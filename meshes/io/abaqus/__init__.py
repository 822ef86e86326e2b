"""Reading the mesh of an Abaqus or CalculiX input file.

meshio's reader knows neither the heat transfer elements nor surfaces, keeps only the last part,
and puts some element sets on the wrong cells.
"""

from thinfem.meshes.io.abaqus.reading import read_abaqus

__all__ = ["read_abaqus"]
