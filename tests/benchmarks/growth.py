"""How time and memory grow with the rows, with every default."""

from tests.benchmarks.common import fit, heading, row, run
from tests.benchmarks.speed import peak, problem, seconds


def default():
    heading("Growth", "rows", "seconds", "over the row above", "peak memory over design")
    before = None
    for n in (10**3, 10**4, 10**5, 10**6, 10**7):
        data = problem(n)
        now = seconds(fit, *data, cov_type="bootstrap", repeats=1 if n > 10**6 else 3)
        memory = peak(fit, *data, cov_type="bootstrap")
        step = f"{now / before:.1f}" if before else ""
        row(f"{n:,}", f"{now:.2f}", step, f"{memory / data[1].nbytes:.2f}")
        before = now


if __name__ == "__main__":
    run(default)
