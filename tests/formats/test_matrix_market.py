import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from tests.formats.reading import ROOMY, TINY, both_budgets, read, refusal, write
from tests.shared_data import folder, reference

MIRRORS = {"symmetric": np.positive, "skew-symmetric": np.negative, "hermitian": np.conjugate}
KINDS = [
    (layout, field, symmetry)
    for layout in ("coordinate", "array")
    for field in ("real", "integer", "complex", "pattern")
    for symmetry in ("general", *MIRRORS)
    if (field != "pattern" or (layout == "coordinate" and symmetry in ("general", "symmetric")))
    and (symmetry != "hermitian" or field == "complex")
]


@both_budgets
@pytest.mark.parametrize(("layout", "field", "symmetry"), KINDS)
def test_every_kind_agrees_with_scipy(tmp_path, layout, field, symmetry, memory):
    rng = np.random.default_rng(0)
    real, imaginary = rng.integers(-9, 9, (2, 23, 23)) * (rng.random((23, 23)) < 0.4)
    matrix = {"real": real / 7, "complex": real / 7 + 1j * imaginary}.get(field, real)
    matrix = matrix[:, :17] if symmetry == "general" else matrix + MIRRORS[symmetry](matrix.T)
    path = tmp_path / "f.mtx"
    sparse = layout == "coordinate"
    scipy.io.mmwrite(path, sp.coo_array(matrix) if sparse else matrix, "", field, None, symmetry)
    if sparse:
        lines = path.read_text().splitlines()
        write(path, "\n".join([*lines[:3], *rng.permutation(lines[3:])]))
    assert_array_equal(read(path, memory).dense, matrix != 0 if field == "pattern" else matrix)


def test_the_sort_copes_with_crowded_rows_empty_ranges_and_repeats(tmp_path):
    rng = np.random.default_rng(0)
    rows = rng.permutation(np.r_[np.full(500, 4321), rng.integers(0, 50, 500), 9998])
    matrix = sp.coo_array((np.arange(1001.0), (rows, rng.integers(0, 90, 1001))), (10**4, 90))
    scipy.io.mmwrite(tmp_path / "f.mtx", matrix)
    assert (read(tmp_path / "f.mtx", TINY).matrix != matrix.tocsr()).nnz == 0


def test_a_file_as_people_save_it(tmp_path):
    text = "\n%%matrixmarket MATRIX Coordinate Real Symmetric \r\n%é\r\n\r\n 2\t2  2\r\n"
    text += "1 2\t1.5D+00 \r\n\r\n%NOTE\r\n  2 2 -3"
    assert_array_equal(
        read(write(tmp_path / "f", text.encode("utf-16"))).dense, [[0, 1.5], [1.5, -3]]
    )


def test_a_matrix_without_entries(tmp_path):
    path = write(tmp_path / "f", "%%MatrixMarket matrix coordinate real general\n3 2 0\n")
    assert_array_equal(read(path).dense, np.zeros((3, 2)))


@pytest.mark.parametrize(
    ("text", "cause", "line"),
    [
        ("coordinate real|2 2 1|1 1 1", "banner", 1),
        ("coordinate quaternion general|2 2 1|1 1 1", "not one of", 1),
        ("array pattern general|1 1", "not one of", 1),
        ("coordinate real general|2 2", "rows, columns and entries", 2),
        (f"coordinate real general|2 2 {10**15}|1 1 1", "limit", 2),
        (f"coordinate real general|{2**63} 2 1|1 1 1", "limit", 2),
        (f"array real general|{10**8} {10**7}|1", "limit", 2),
        (f"array real general|{10**6} {10**6}|1", "ends after 1 of", 3),
        (f"array real symmetric|{10**6} {10**6}|1", "ends after 1 of", 3),
        (f"coordinate real general|{10**9} 2 {10**12}|1 1 1", "ends after 1 of", 3),
        (f"coordinate real general|2 2 1|{2**63} 1 1", "row index", 3),
        ("coordinate real general|2 2 2|1 1 1|1 0 1", "column index", 4),
        ("coordinate real general|2 2 1|1.5 1 1", "row index", 3),
        ("coordinate real general|2 2 1|1 1", "only 2 of 3", 3),
        ("coordinate real general|2 2 1|1 1 1 1", "more cells", 3),
        ("coordinate real general|2 2 1|1 1 NaN", "not a finite number", 3),
        ("coordinate real general|2 2 1|1 1 1||2 2 1", "more than the 1", 5),
        ("coordinate real general|2 2 2|1 1 1e308|1 1 1e308", "finite", None),
        ("array real general|1 1|1|2", "more than the 1", 4),
        ("coordinate real symmetric|2 3 0", "square", 2),
        ("coordinate real symmetric|2 2 2|2 1 1|1 2 1", "one triangle", 4),
        ("coordinate real skew-symmetric|2 2 1|1 1 1", "diagonal", 3),
        ("coordinate complex hermitian|2 2 1|1 1 1 1", "diagonal", 3),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, text, cause, line):
    path = write(tmp_path / "f", "%%MatrixMarket matrix " + text.replace("|", "\n"))
    assert refusal(path, cause) == line


@pytest.mark.parametrize("memory", [ROOMY, 2**19])
def test_public_files_match_their_checksums(memory):
    for name, facts in reference("mtx")["files"].items():
        matrix = read(folder("mtx") / name, memory).matrix
        height, width = matrix.shape
        checksum = np.arange(1, height + 1) @ (matrix @ (1 / np.arange(1, width + 1)))
        assert ([height, width], matrix.size) == (facts["shape"], facts["nnz"])
        assert checksum == pytest.approx(complex(*facts["checksum"]), 1e-11)
