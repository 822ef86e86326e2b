"""What `import thinfem` loads."""

import subprocess
import sys

HEAVY = ["scipy.linalg", "scipy.optimize", "scipy.special", "matplotlib", "gmsh", "h5py"]


def test_libraries_that_few_runs_need_are_loaded_at_their_first_use():
    script = f"import sys, thinfem; print([name for name in {HEAVY} if name in sys.modules])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr


def test_a_plain_model_loads_no_code_of_shells_wires_or_checkpoints():
    script = """
import sys, thinfem as tf
model = tf.Model(tf.interval([0, 1, 2]))
model.add(tf.Solid(model.mesh.regions, tf.Material(1, 1))).transient(300, 1.0)
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    loaded = done.stdout.split()
    assert "thinfem.parts.bodies" in loaded, done.stderr
    unused = [
        "parts.shells.part",
        "parts.wires.part",
        "parts.periodic",
        "studies.resume.checkpoints",
    ]
    assert not {f"thinfem.{name}" for name in unused} & set(loaded)
