"""Groups handwritten digits without their labels, by sparse subspace clustering.

    python examples/subspaces.py

Each picture is coded with all the others: `exclude` keeps it from using itself. Pictures of one
digit lie near one subspace and mostly choose each other, so the codes form a graph to cut. The data
is scikit-learn's copy of the UCI optical digits, collected by E. Alpaydin and C. Kaynak.
"""

import argparse

import numpy as np
from scipy.optimize import linear_sum_assignment
from skimage import io
from sklearn.cluster import KMeans, spectral_clustering
from sklearn.datasets import load_digits
from sklearn.metrics import confusion_matrix, normalized_mutual_info_score

import sparsecode

SHOWN = 30  # Pictures of each cluster.


def matched(labels, clusters):
    """Numbers the clusters as digits, one each, so that the most pictures are right."""
    return linear_sum_assignment(confusion_matrix(clusters, labels), maximize=True)[1][clusters]


def sheet(pictures, clusters):
    """One row for each cluster, with members drawn at random."""
    rng = np.random.default_rng(0)
    rows = [rng.choice(pictures[clusters == each], SHOWN) for each in range(10)]
    tiles = [[np.pad(picture.reshape(8, 8), 1) for picture in row] for row in rows]
    return (255 - np.kron(np.block(tiles), np.ones((3, 3))) * 255 / 16).round().astype(np.uint8)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--output", default="subspaces.png")
    arguments = parser.parse_args()

    pictures, labels = load_digits(return_X_y=True)
    points = pictures / np.linalg.norm(pictures, axis=1, keepdims=True)
    dictionary = sparsecode.Dictionary(points, layout="rows")
    # The Lasso alone picks one of several similar pictures. With l2 it links them all.
    codes = dictionary.encode(
        points, algorithm="lasso", alpha=0.5, l2=0.5, exclude=np.arange(len(points))
    )
    weights = abs(codes.to_csr())
    if weights.diagonal().any() or (codes.stop_reasons != "optimal").any():
        raise SystemExit("a picture used itself, or its code is not optimal")

    links = weights.tocoo()
    alike = links.data[labels[links.row] == labels[links.col]].sum() / links.data.sum()
    print(
        f"{len(points):,} digits, each coded with {links.nnz / len(points):.0f} others on average"
    )
    print(f"{alike:.1%} of the weight is on pictures of the same digit")

    by_codes = spectral_clustering(weights + weights.T, n_clusters=10, random_state=0)
    by_means = KMeans(10, n_init=10, random_state=0).fit_predict(points)
    for name, clusters in (("Subspaces:", by_codes), ("k-means:", by_means)):
        right = np.mean(matched(labels, clusters) == labels)
        shared = normalized_mutual_info_score(labels, clusters)
        print(f"{name:<10} {right:.1%} right, normalised mutual information {shared:.2f}")
    io.imsave(arguments.output, sheet(pictures, matched(labels, by_codes)))
    print(f"A row of each cluster is in {arguments.output}")


if __name__ == "__main__":
    main()
