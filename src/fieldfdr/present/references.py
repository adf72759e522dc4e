"""The works that a run rests on, for its methods paragraph. The manual lists them all."""

_DOI, _ARXIV = "https://doi.org/", "https://arxiv.org/abs/"
LINKS = {
    "Benjamini and Hochberg 1995": _DOI + "10.1111/j.2517-6161.1995.tb02031.x",
    "Bolin and Lindgren 2015": _DOI + "10.1111/rssb.12055",
    "Bretherton et al. 1999": _DOI + "10.1175/1520-0442(1999)012%3C1990:TENOSD%3E2.0.CO;2",
    "Buckley and James 1979": _DOI + "10.1093/biomet/66.3.429",
    "Cox 1958": _DOI + "10.1093/biomet/45.3-4.562",
    "Efron 2010": _DOI + "10.1017/CBO9780511761362",
    "Fuglstad et al. 2019": _DOI + "10.1080/01621459.2017.1415907",
    "Hirsch et al. 1982": _DOI + "10.1029/WR018i001p00107",
    "Hyndman and Fan 1996": _DOI + "10.1080/00031305.1996.10473566",
    "Johnson 1949": _DOI + "10.1093/biomet/36.1-2.149",
    "Leroux et al. 2000": _DOI + "10.1007/978-1-4612-1284-3_4",
    "Liang, Habiger and Min 2017": _ARXIV + "1709.05269",
    "Mann 1945": _DOI + "10.2307/1907187",
    "Minka 2001": _ARXIV + "1301.2294",
    "Newton et al. 2004": _DOI + "10.1093/biostatistics/5.2.155",
    "Rosner 1983": _DOI + "10.1080/00401706.1983.10487848",
    "Simes 1986": _DOI + "10.1093/biomet/73.3.751",
    "Sivula et al. 2020": _ARXIV + "2008.10296",
    "Strimmer 2008": _DOI + "10.1186/1471-2105-9-303",
    "Sun et al. 2015": "https://pmc.ncbi.nlm.nih.gov/articles/PMC4310249",
    "Vecchia 1988": _DOI + "10.1111/j.2517-6161.1988.tb01729.x",
}
RULES = {"fdr": "Newton et al. 2004", "fdx": "Sun et al. 2015", "fwer": "Bolin and Lindgren 2015"}


def with_references(paragraph: str) -> str:
    """The paragraph, and then a link for each work that it cites."""
    cited = "; ".join(f"{work}, {link}" for work, link in LINKS.items() if work in paragraph)
    return f"{paragraph} References: {cited}"
