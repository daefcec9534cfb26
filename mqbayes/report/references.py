"""The works that a paragraph of methods may cite, under the form in which it cites them."""

REFERENCES = {
    "Alfò et al., 2021": "Alfò, M., Marino, M. F., Ranalli, M. G., Salvati, N. and Tzavidis, N. "
    "(2021). M-quantile regression for multivariate longitudinal data with an application to the "
    "Millennium Cohort Study. Journal of the Royal Statistical Society, Series C, 70, 122–146.",
    "Arellano and Bonhomme, 2016": "Arellano, M. and Bonhomme, S. (2016). Nonlinear panel data "
    "estimation via quantile regressions. Econometrics Journal, 19, C61–C94.",
    "Bell and McCaffrey, 2002": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in "
    "standard errors for linear regression with multi-stage samples. Survey Methodology, 28, "
    "169–181.",
    "Breckling and Chambers, 1988": "Breckling, J. and Chambers, R. (1988). M-quantiles. "
    "Biometrika, 75, 761–771.",
    "Chung et al., 2013": "Chung, Y., Rabe-Hesketh, S., Dorie, V., Gelman, A. and Liu, J. (2013). "
    "A nondegenerate penalized likelihood estimator for variance parameters in multilevel models. "
    "Psychometrika, 78, 685–709.",
    "Diggle, 1988": "Diggle, P. J. (1988). An approach to the analysis of repeated measurements. "
    "Biometrics, 44, 959–971.",
    "Hedeker et al., 2008": "Hedeker, D., Mermelstein, R. J. and Demirtas, H. (2008). An "
    "application of a mixed-effects location scale model for analysis of ecological momentary "
    "assessment (EMA) data. Biometrics, 64, 627–634.",
    "Koenker and Bassett, 1978": "Koenker, R. and Bassett, G. (1978). Regression quantiles. "
    "Econometrica, 46, 33–50.",
    "Montiel Olea and Plagborg-Møller, 2019": "Montiel Olea, J. L. and Plagborg-Møller, M. (2019). "
    "Simultaneous confidence bands: theory, implementation, and an application to SVARs. Journal "
    "of Applied Econometrics, 34, 1–17.",
    "Mundlak, 1978": "Mundlak, Y. (1978). On the pooling of time series and cross section data. "
    "Econometrica, 46, 69–85.",
    "Newey and Powell, 1987": "Newey, W. K. and Powell, J. L. (1987). Asymmetric least squares "
    "estimation and testing. Econometrica, 55, 819–847.",
    "Pinheiro and Bates, 2000": "Pinheiro, J. C. and Bates, D. M. (2000). Mixed-Effects Models in "
    "S and S-PLUS. Springer.",
    "Robins, Rotnitzky and Zhao, 1995": "Robins, J. M., Rotnitzky, A. and Zhao, L. P. (1995). "
    "Analysis of semiparametric regression models for repeated outcomes in the presence of "
    "missing data. Journal of the American Statistical Association, 90, 106–121.",
    "Rubin, 1987": "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
}
