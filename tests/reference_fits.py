"""Figures from a separate, slow implementation of the model.

Each is its best of 12 to 40 starts. Terms have (estimate, sandwich error without a small-sample
factor). The data sets are those of `mq.datasets.load`.
"""

FITS = [
    {
        "data": "wagepan",
        "model": {"formula": "lwage ~ exper + expersq + union + married + educ", "unit": "nr"},
        "fit": {"q": 0.75, "k": 1},
        "n_units": 545,
        "n_params": 7,
        "loglik": -2789.2355416,
        "masses": [1.0],
        "outcomes": {
            "lwage": {
                "cells": 4360,
                "scale": 0.31381059808,
                "support": {"Intercept": [0.17226354529]},
                "terms": {
                    "exper": (0.081565606885, 0.012394703708),
                    "expersq": (-0.0025227878325, 0.00090431644893),
                    "union": (0.16209994453, 0.029358874021),
                    "married": (0.089226229615, 0.025905642171),
                    "educ": (0.10378380875, 0.00873299013),
                },
            }
        },
    },
    {
        "data": "wagepan",
        "model": {"formula": "lwage ~ exper + expersq + union + married + educ", "unit": "nr"},
        "fit": {"q": 0.5, "k": 3, "c": "inf"},
        "n_units": 545,
        "n_params": 11,
        "loglik": -2308.8043059,
        "masses": [0.18815907839, 0.50392349652, 0.30791742509],
        "outcomes": {
            "lwage": {
                "cells": 4360,
                "scale": 0.37149727293,
                "support": {"Intercept": [-0.60832815148, -0.15845146343, 0.289349933]},
                "terms": {
                    "exper": (0.10838973153, 0.011935916588),
                    "expersq": (-0.0038506146443, 0.00073491844346),
                    "union": (0.09174335192, 0.025229804036),
                    "married": (0.060024263622, 0.034802183461),
                    "educ": (0.1014419301, 0.017120981359),
                },
            }
        },
    },
    {
        "data": "wagepan",
        "model": {
            "formula": "lwage + hours ~ exper + expersq + union + married + educ",
            "unit": "nr",
            "mundlak": ["union", "married"],
        },
        "fit": {"q": 0.75, "k": 3},
        "n_units": 545,
        "n_params": 24,
        "loglik": -35193.399563,
        "masses": [0.46548222632, 0.13236611567, 0.40215165802],
        "outcomes": {
            "lwage": {
                "cells": 4360,
                "scale": 0.24092457923,
                "support": {"Intercept": [-0.092214884745, 0.011300344775, 0.4165937873]},
                "terms": {
                    "exper": (0.087426095661, 0.01397884555),
                    "expersq": (-0.0028937694501, 0.00088592335652),
                    "educ": (0.10267205364, 0.02933090929),
                    "within(union)": (0.060571047853, 0.022700461678),
                    "between(union)": (0.10240131252, 0.074641956574),
                    "within(married)": (0.034832908721, 0.021039629014),
                    "between(married)": (0.09476286197, 0.079090564856),
                },
            },
            "hours": {
                "cells": 4360,
                "scale": 308.30263441,
                "support": {"Intercept": [1577.6466826, 2531.02183, 1666.6626253]},
                "terms": {
                    "exper": (85.990390785, 13.049893471),
                    "expersq": (-4.1302306397, 0.88844035899),
                    "educ": (22.224376803, 8.1676479233),
                    "within(union)": (-56.776378055, 26.271862406),
                    "between(union)": (-91.523739232, 35.017765855),
                    "within(married)": (33.289418735, 22.934560363),
                    "between(married)": (132.06531116, 35.120310472),
                },
            },
        },
    },
    {
        "data": "wagepan",
        "model": {
            "formula": "lwage + hours ~ exper + expersq + union + married + educ",
            "unit": "nr",
            "mundlak": ["union", "married"],
        },
        "fit": {"q": 0.1, "k": 4},
        "n_units": 545,
        "n_params": 27,
        "loglik": -36961.885714,
        "masses": [0.072465652456, 0.35703447757, 0.14451908046, 0.42598078952],
        "outcomes": {
            "lwage": {
                "cells": 4360,
                "scale": 0.16808116294,
                "support": {
                    "Intercept": [-1.4737366409, -0.80846921607, -0.62141386246, -0.24383654523]
                },
                "terms": {
                    "exper": (0.13061000529, 0.013809767832),
                    "expersq": (-0.0053853244815, 0.00087992566547),
                    "educ": (0.097801459928, 0.008748101514),
                    "within(union)": (0.058654409425, 0.027380652542),
                    "between(union)": (0.29029907676, 0.046044233229),
                    "within(married)": (0.07446862404, 0.027256817742),
                    "between(married)": (0.20885716907, 0.040550764569),
                },
            },
            "hours": {
                "cells": 4360,
                "scale": 186.52007643,
                "support": {"Intercept": [138.483769, 854.11624307, 58.070359605, 876.94840366]},
                "terms": {
                    "exper": (208.23987114, 22.875894334),
                    "expersq": (-11.055718747, 1.5155586647),
                    "educ": (15.395197056, 6.3344141572),
                    "within(union)": (-72.352182743, 27.017806132),
                    "between(union)": (-36.823344105, 26.320542868),
                    "within(married)": (35.2942123, 30.76026056),
                    "between(married)": (140.12905706, 33.454758583),
                },
            },
        },
    },
    {
        "data": "pbcseq",
        "model": {
            "formula": "albumin + chol + platelet ~ day + age + sex + edema",
            "unit": "id",
            "mundlak": ["edema"],
        },
        "fit": {"q": 0.9, "k": 3},
        "n_units": 312,
        "n_params": 29,
        "loglik": -19993.903726,
        "masses": [0.095531357058, 0.70813822798, 0.19633041496],
        "outcomes": {
            "albumin": {
                "cells": 1945,
                "scale": 0.18026802876,
                "support": {"Intercept": [3.9213671238, 4.1979475129, 4.2188270327]},
                "terms": {
                    "day": (-0.00010988166998, 1.2263128349e-05),
                    "age": (-0.0033865882204, 0.0022429938027),
                    "sex[T.m]": (0.034188803432, 0.066136097096),
                    "within(edema)": (-0.42248033109, 0.0526240705),
                    "between(edema)": (-0.44486413535, 0.085728391183),
                },
            },
            "chol": {
                "cells": 1124,
                "scale": 54.918017648,
                "support": {"Intercept": [1252.6751494, 474.67970661, 575.65369733]},
                "terms": {
                    "day": (-0.028109324231, 0.0047452876783),
                    "age": (-1.3786542755, 0.91696368271),
                    "sex[T.m]": (-73.725749957, 26.358419003),
                    "within(edema)": (-39.36896637, 23.750612716),
                    "between(edema)": (-4.0065795845, 30.16884328),
                },
            },
            "platelet": {
                "cells": 1872,
                "scale": 33.473366733,
                "support": {"Intercept": [355.15245197, 234.98111216, 404.09423591]},
                "terms": {
                    "day": (-0.019179859544, 0.0026333982533),
                    "age": (1.5814803166, 0.60578800245),
                    "sex[T.m]": (-112.73164467, 14.500079792),
                    "within(edema)": (-26.878785744, 14.404131989),
                    "between(edema)": (-74.288507146, 25.943864488),
                },
            },
        },
    },
    {
        "data": "sleepstudy",
        "model": {"formula": "Reaction ~ Days", "unit": "Subject", "random": "1 + Days"},
        "fit": {"q": 0.5, "k": 3},
        "n_units": 18,
        "n_params": 9,
        "loglik": -872.52246989,
        "masses": [0.16666735946, 0.66787185088, 0.16546078966],
        "outcomes": {
            "Reaction": {
                "cells": 180,
                "scale": 24.154459158,
                "support": {
                    "Intercept": [221.50230349, 251.64385356, 269.58808408],
                    "Days": [2.1466233823, 11.099546066, 19.384310642],
                },
                "terms": {},
            }
        },
    },
    {
        "data": "star",
        "model": {
            "formula": "read + math ~ yrs + cltype + exp + ses + sx",
            "unit": "id",
            "mundlak": ["exp"],
        },
        "fit": {"q": 0.25, "k": 3},
        "n_units": 10659,
        "n_params": 24,
        "loglik": -235753.65155,
        "masses": [0.33906838026, 0.46618985542, 0.19474176432],
        "outcomes": {
            "read": {
                "cells": 23513,
                "scale": 21.162800998,
                "support": {"Intercept": [393.58928158, 425.75675192, 464.46588566]},
                "terms": {
                    "yrs": (58.539559549, 0.18840140915),
                    "cltype[T.reg+A]": (0.95638860631, 0.69585859473),
                    "cltype[T.small]": (3.7564983744, 0.88823275095),
                    "ses[T.N]": (17.393226479, 0.78492738663),
                    "sx[T.M]": (-8.7525049827, 0.92123264099),
                    "within(exp)": (0.21439654102, 0.032133106824),
                    "between(exp)": (0.25256527593, 0.068392948026),
                },
            },
            "math": {
                "cells": 23845,
                "scale": 19.480682509,
                "support": {"Intercept": [423.37032168, 462.65842592, 505.10775182]},
                "terms": {
                    "yrs": (44.547970394, 0.21113844211),
                    "cltype[T.reg+A]": (0.70193755768, 0.78734641633),
                    "cltype[T.small]": (3.7395680424, 1.0559058884),
                    "ses[T.N]": (17.454764802, 0.91080386005),
                    "sx[T.M]": (-3.2710298771, 1.1003936846),
                    "within(exp)": (-0.011332520973, 0.028504981411),
                    "between(exp)": (0.18241497017, 0.0797838408),
                },
            },
        },
    },
]
