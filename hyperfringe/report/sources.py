"""The works that a methods section may have to cite, in full."""

SOURCES = {
    "azarfar": "G. Azarfar et al., Estimating and correcting interference fringes in infrared spectra in infrared "
    "hyperspectral imaging. Analyst 143, 4674-4683 (2018). doi:10.1039/c8an00093j",
    "konevskikh": "T. Konevskikh, A. Ponossov, R. Blümel, R. Lukacs and A. Kohler, Fringes in FTIR spectroscopy "
    "revisited: understanding and modelling fringes in infrared spectroscopy of thin films. Analyst 140, 3969-3980 "
    "(2015).",
    "film": "T. G. Mayerhöfer, S. Pahlow, U. Hübner and J. Popp, Removing interference-based effects from infrared "
    "spectra – interference fringes re-visited. Analyst 145, 3385 (2020). doi:10.1039/d0an00062k",
    "solheim": "J. H. Solheim, E. Gunko, D. Petersen, F. Großerüschkamp, K. Gerwert and A. Kohler, An open-source code "
    "for Mie extinction extended multiplicative signal correction for infrared microscopy spectra of cells and "
    "tissues. Journal of Biophotonics 12, e201800415 (2019). doi:10.1002/jbio.201800415",
    "mackay": "D. J. C. MacKay, Bayesian interpolation. Neural Computation 4, 415-447 (1992). "
    "doi:10.1162/neco.1992.4.3.415",
    "green": "A. A. Green, M. Berman, P. Switzer and M. D. Craig, A transformation for ordering multispectral data in "
    "terms of image quality with implications for noise removal. IEEE Transactions on Geoscience and Remote Sensing "
    "26, 65-74 (1988). doi:10.1109/36.3001",
    "tauler": "R. Tauler, Multivariate curve resolution applied to second order data. Chemometrics and Intelligent "
    "Laboratory Systems 30, 133-146 (1995). doi:10.1016/0169-7439(95)00047-X",
    "hulst": "H. C. van de Hulst, Light Scattering by Small Particles (Wiley, 1957).",
    "savitzky": "A. Savitzky and M. J. E. Golay, Smoothing and differentiation of data by simplified least squares "
    "procedures. Analytical Chemistry 36, 1627-1639 (1964). doi:10.1021/ac60214a047",
    "otsu": "N. Otsu, A threshold selection method from gray-level histograms. IEEE Transactions on Systems, Man, and "
    "Cybernetics 9, 62-66 (1979). doi:10.1109/TSMC.1979.4310076",
    "sklearn": "F. Pedregosa et al., Scikit-learn: machine learning in Python. Journal of Machine Learning Research "
    "12, 2825-2830 (2011).",
    "water": "D. J. Segelstein, The complex refractive index of water. Master's thesis, University of Missouri (1981). "
    "hdl:10355/11599",
    "D2O": "S. Yu. Venyaminov and F. G. Prendergast, Water (H₂O and D₂O) molar absorptivity in the 1000-4000 cm⁻¹ "
    "range and quantitative infrared spectroscopy of aqueous solutions. Analytical Biochemistry 248, 234 (1997). "
    "doi:10.1006/abio.1997.2136",
    "rowe": "P. M. Rowe, M. Fergoda and S. Neshyba, Temperature-dependent optical properties of liquid water from 240 "
    "to 298 K. Journal of Geophysical Research: Atmospheres 125, e2020JD032624 (2020). doi:10.1029/2020JD032624",
}
