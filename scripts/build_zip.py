"""Write the package as a zip for `spark-submit --py-files`: python build_zip.py OUTPUT"""

import sys
import zipfile
from pathlib import Path

if __name__ == "__main__":
    root, output = Path(__file__).resolve().parents[1], Path(sys.argv[1])
    output.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED) as archive:
        for source in sorted((root / "spark_fp").rglob("*.py")):
            archive.write(source, source.relative_to(root))
    print(output)
