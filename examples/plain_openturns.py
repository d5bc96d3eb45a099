"""A terrabeta model in the hands of plain OpenTURNS.

A rigid footing 2 m wide carries 1000 kN/m on Mohr-Coulomb soil whose stiffness is a lognormal
field: mean 60 MPa, CoV 15%, correlation lengths 10 m across and 1 m down. How likely is it to
settle more than 34 mm? Units are kN, m, kPa and degrees.
"""

import openturns as ot

import terrabeta as tb

marginal = ot.LogNormalMuSigma(60e3, 9e3).getDistribution()
stiffness = tb.Field(marginal, "exponential", length=(10, 1), terms=100)
soil = tb.Soil(
    E=stiffness, nu=0.3, c=20, phi=30, psi=20, gamma=18, k0=0.5, tensile_strength="unlimited"
)
model = tb.Model(tb.StripFooting(width=2, load=1000, domain=(15, 6)), soil, solver="dolfinx")
event = model.event("settlement", above="34 mm")

# From here on, nothing knows of soil. Gradients come by adjoint, at the cost of one solve.
search = ot.NLopt("LD_SLSQP")
search.setStartingPoint([0.0] * model.dimension)
form = ot.FORM(search, event)
form.run()
print(f"FORM: {form.getResult().getEventProbability():.2e}")

# FORM is too low on a random field, so sample about its design point, in parallel blocks.
ot.RandomGenerator.SetSeed(1)
sampling = ot.PostAnalyticalImportanceSampling(form.getResult())
sampling.setBlockSize(50)
sampling.setMaximumOuterSampling(2)
sampling.run()
result = sampling.getResult()
pf, cov = result.getProbabilityEstimate(), result.getCoefficientOfVariation()
print(f"Importance sampling: {pf:.2e}, with a CoV of {cov:.0%}")
