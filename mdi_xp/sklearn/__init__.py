"""scikit-learn transformers for tables with gaps (extra `sklearn`)."""

from .._core.errors import require

require("sklearn", "sklearn")

from ._imputer import Imputer  # noqa: E402
from ._pca import PCA  # noqa: E402

__all__ = ["PCA", "Imputer"]
