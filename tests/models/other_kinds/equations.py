"""The equations of the models beside this file, written a second time for `solve.py`, with each one's F."""

from dataclasses import dataclass

# fmt: off


@dataclass
class Model:
    name: str
    title: str
    initial: str
    parameters: str
    equations: str  # "X' = rate" or "name = definition", one a line
    infected: str
    new: str  # F, as "X: rate; Y: rate"
    vary: str
    conventional: bool = True
    conserved: tuple = ()  # each a list of compartments, the susceptible first
    counters: str = ""  # compartments that only accumulate
    implied: str = ""  # classes without an equation, which must not be negative
    note: str = ""


MODELS = [
    # Co-infection and several strains
    Model("coinfection_sis", "Co-infection: two SIS diseases in a closed population, after Gao, Porco and Ruan",
          "S = 0.9, I1 = 0.05, I2 = 0.04, I12 = 0.01", "b1 = 0.9, b2 = 0.35, g1 = 0.4, g2 = 0.25", """
          l1 = b1*(I1 + I12)
          l2 = b2*(I2 + I12)
          S' = -(l1 + l2)*S + g1*I1 + g2*I2
          I1' = l1*S - l2*I1 - g1*I1 + g2*I12
          I2' = l2*S - l1*I2 - g2*I2 + g1*I12
          I12' = l2*I1 + l1*I2 - (g1 + g2)*I12""",
          "I1 I2 I12", "I1: l1*S; I2: l2*S", "b1", conserved=("S I1 I2 I12",)),
    Model("cross_immunity", "Multi-strain: two influenza strains with partial cross-immunity, after Castillo-Chavez and others",
          "S = 0.98, I1 = 0.01, I2 = 0.01, R1 = 0, R2 = 0, J1 = 0, J2 = 0, R = 0",
          "mu = 0.02, b1 = 3, b2 = 2.2, g1 = 1, g2 = 0.9, sigma = 0.6", """
          S' = mu - b1*S*(I1 + J1) - b2*S*(I2 + J2) - mu*S
          I1' = b1*S*(I1 + J1) - (mu + g1)*I1
          I2' = b2*S*(I2 + J2) - (mu + g2)*I2
          R1' = g1*I1 - sigma*b2*R1*(I2 + J2) - mu*R1
          R2' = g2*I2 - sigma*b1*R2*(I1 + J1) - mu*R2
          J1' = sigma*b1*R2*(I1 + J1) - (mu + g1)*J1
          J2' = sigma*b2*R1*(I2 + J2) - (mu + g2)*J2
          R' = g1*J1 + g2*J2 - mu*R""",
          "I1 I2 J1 J2", "I1: b1*S*(I1+J1); I2: b2*S*(I2+J2); J1: sigma*b1*R2*(I1+J1); J2: sigma*b2*R1*(I2+J2)", "b1"),
    Model("acquired_resistance", "Multi-strain: resistance that arises under treatment",
          "S = 9900, Is = 90, T = 0, Ir = 10, R = 0",
          "Lambda = 100, mu = 0.01, bs = 0.00008, br = 0.000015, delta = 0.3, tau = 0.1, g = 0.2, gT = 0.3, c = 0.02", """
          S' = Lambda - bs*(Is + delta*T)*S - br*Ir*S - mu*S
          Is' = bs*(Is + delta*T)*S - (tau + g + mu)*Is
          T' = tau*Is - (gT + c + mu)*T
          Ir' = br*Ir*S + c*T - (g + mu)*Ir
          R' = g*Is + gT*T + g*Ir - mu*R""",
          "Is T Ir", "Is: bs*(Is+delta*T)*S; Ir: br*Ir*S", "bs"),
    Model("strain_replacement", "Multi-strain: a vaccine against one of two strains, with the total as a variable",
          "V = 100, I = 10, J = 10, N = 1000",
          "Lambda = 20, mu = 0.02, psi = 0.04, b1 = 1.5, b2 = 0.3, g1 = 0.2, g2 = 0.16, a1 = 0.03, k = 0.7", """
          V' = psi*(N - V - I - J) - k*b2*V*J/N - mu*V
          I' = b1*(N - V - I - J)*I/N - (mu + g1 + a1)*I
          J' = b2*(N - V - I - J + k*V)*J/N - (mu + g2)*J
          N' = Lambda - mu*N - a1*I""",
          "I J", "I: b1*(N-V-I-J)*I/N; J: b2*(N-V-I-J+k*V)*J/N", "b1", implied="N-V-I-J"),
    Model("cooperating_pathogens", "Co-infection: two pathogens that each raise susceptibility to the other",
          "S = 600, A = 100, B = 100, C = 200", "Lambda = 20, mu = 0.02, bA = 0.00045, bB = 0.0004, gA = 0.5, gB = 0.55, c = 12", """
          S' = Lambda - bA*S*A - bA*S*C - bB*S*B - bB*S*C + gA*A + gB*B - mu*S
          A' = bA*S*A + bA*S*C - c*bB*A*B - c*bB*A*C - gA*A + gB*C - mu*A
          B' = bB*S*B + bB*S*C - c*bA*B*A - c*bA*B*C - gB*B + gA*C - mu*B
          C' = c*bB*A*B + c*bB*A*C + c*bA*B*A + c*bA*B*C - gA*C - gB*C - mu*C""",
          "A B C", "A: bA*S*(A+C); B: bB*S*(B+C)", "bA"),
    Model("satellite_virus", "Co-infection: hepatitis D, which needs hepatitis B",
          "S = 9000, B = 900, D = 100, R = 0",
          "Lambda = 200, mu = 0.02, bB = 0.25, bD = 0.6, bC = 0.05, gB = 0.05, gD = 0.04, alpha = 0.03", """
          N = S + B + D + R
          S' = Lambda - (bB*B + bC*D)*S/N - mu*S
          B' = bB*B*S/N - bD*B*D/N - (mu + gB)*B
          D' = bC*D*S/N + bD*B*D/N - (mu + gD + alpha)*D
          R' = gB*B + gD*D - mu*R""",
          "B D", "B: bB*B*S/N; D: bC*D*S/N", "bB"),

    # Eco-epidemics
    Model("infected_predator", "Eco-epidemic: disease in a predator with a Holling II response",
          "X = 40, S = 10, I = 2", "r = 1, K = 100, a = 2, h = 80, e = 0.4, d = 0.25, beta = 0.02, alpha = 0.1, q = 0.5", """
          X' = r*X*(1 - X/K) - a*X*(S + q*I)/(h + X)
          S' = e*a*X*(S + q*I)/(h + X) - d*S - beta*S*I
          I' = beta*S*I - (d + alpha)*I""", "I", "I: beta*S*I", "beta"),
    Model("pelicans", "Eco-epidemic: pelicans that eat only infected fish, after Chattopadhyay and Bairagi",
          "S = 200, I = 20, P = 5", "r = 3, K = 400, lam = 0.006, m = 5, a = 15, mu = 0.8, theta = 1, d = 0.7", """
          S' = r*S*(1 - (S + I)/K) - lam*S*I
          I' = lam*S*I - m*I*P/(a + I) - mu*I
          P' = theta*I*P/(a + I) - d*P""", "I", "I: lam*S*I", "lam"),
    Model("squirrelpox", "Eco-epidemic: red and grey squirrels that compete and share a virus, after Tompkins, White and Boots",
          "SG = 10, IG = 2, RG = 0, SR = 60, IR = 0",
          "aG = 1.2, aR = 1, b = 0.4, qG = 0.01, qR = 0.01, cR = 0.61, cG = 0.5, beta = 0.7, gamma = 13, alpha = 26", """
          HG = SG + IG + RG
          HR = SR + IR
          SG' = (aG - qG*(HG + cR*HR))*HG - b*SG - beta*SG*(IG + IR)
          IG' = beta*SG*(IG + IR) - b*IG - gamma*IG
          RG' = gamma*IG - b*RG
          SR' = (aR - qR*(HR + cG*HG))*HR - b*SR - beta*SR*(IG + IR)
          IR' = beta*SR*(IG + IR) - (alpha + b)*IR""", "IG IR", "IG: beta*SG*(IG+IR); IR: beta*SR*(IG+IR)", "beta"),
    Model("bistable_competitors", "Eco-epidemic: disease in one of two competitors, either of which can exclude the other",
          "S = 80, I = 5, Q = 10", "r = 1, s = 0.8, K = 100, L = 90, a = 1.5, b = 1.4, beta = 0.01, g = 0.3, m = 0.35", """
          S' = r*S - r*S^2/K - r*S*I/K - r*a*S*Q/K - beta*S*I + g*I
          I' = beta*S*I - g*I - m*I
          Q' = s*Q - s*Q^2/L - s*b*Q*S/L - s*b*Q*I/L""", "I", "I: beta*S*I", "beta"),
    Model("harvested_fishery", "Eco-epidemic: infected prey under a harvesting effort that follows profit",
          "S = 60, I = 5, E = 2", "r = 1.2, K = 100, beta = 0.03, m = 0.4, q1 = 0.05, q2 = 0.08, k = 0.1, p1 = 2, p2 = 0.5, c = 5", """
          S' = S*(r*(1 - (S + I)/K) - beta*I - q1*E)
          I' = I*(beta*S - m - q2*E)
          E' = k*E*(p1*q1*S + p2*q2*I - c)""", "I", "I: beta*S*I", "beta"),
    Model("allee_prey", "Eco-epidemic: infected prey with a strong Allee effect and a predator, after Kang and others",
          "S = 0.8, I = 0.05, P = 0.05", "r = 1, theta = 0.2, beta = 1.5, mu = 0.75, a = 1, c = 0.5, alpha = 0.2, d = 0.36", """
          S' = r*S*(S - theta)*(1 - S - I) - beta*S*I - a*S*P
          I' = beta*S*I - a*I*P - mu*I
          P' = a*P*(c*S + alpha*I) - d*P""", "I", "I: beta*S*I", "beta"),

    # Within a host
    Model("antibody_ctl", "Within-host: antibodies and CTL that compete for a virus, after Wodarz",
          "x = 100, y = 0, v = 1, w = 0.1, z = 0.1",
          "lam = 10, d = 0.1, beta = 0.01, a = 0.2, p = 1, k = 1, u = 1, q = 1, g = 0.2, h = 0.3, c = 0.05, b = 0.15", """
          x' = lam - d*x - beta*x*v
          y' = beta*x*v - a*y - p*y*z
          v' = k*y - u*v - q*v*w
          w' = g*v*w - h*w
          z' = c*y*z - b*z""", "y v", "y: beta*x*v", "beta"),
    Model("logistic_target_cells", "Within-host: HIV with logistic target cells and lasting oscillations, after De Leenheer and Smith",
          "T = 1000, I = 0, V = 0.001", "s = 0.5, d = 0.02, r = 2, Tmax = 1500, k = 0.0004, delta = 0.3, N = 100, c = 2.4", """
          T' = s - d*T + r*T*(1 - T/Tmax) - k*V*T
          I' = k*V*T - delta*I
          V' = N*delta*I - c*V - k*V*T""", "I V", "I: k*V*T", "k",
          note="The loss of virions on entry is in V"),
    Model("cell_to_cell", "Within-host: spread by virions and from cell to cell, with an eclipse phase, cure and a standing CTL pool",
          "T = 1000, E = 0, I = 1, V = 10, Z = 20",
          "s = 10, d = 0.01, b1 = 0.00005, b2 = 0.0004, a = 0.002, rho = 0.05, k = 0.8, dE = 0.03, delta = 0.4, p = 0.01, n = 100, c = 3, sZ = 2, e = 0.08, h = 10, dZ = 0.1", """
          T' = s - d*T - b1*T*V/(1 + a*V) - b2*T*I + rho*E
          E' = b1*T*V/(1 + a*V) + b2*T*I - (rho + k + dE)*E
          I' = k*E - delta*I - p*I*Z
          V' = n*I - c*V
          Z' = sZ + e*I*Z/(h + I) - dZ*Z""", "E I V", "E: b1*T*V/(1+a*V) + b2*T*I", "b1"),
    Model("blood_malaria", "Within-host: red cells, merozoites, gametocytes and immunity, after Anderson, May and Gupta",
          "x = 120, y = 0, m = 0.1, G = 0, T = 0.01",
          "Lambda = 3, mu = 0.025, beta = 0.1, alpha = 0.5, r = 16, d = 72, c = 0.02, dG = 0.25, g = 0.1, h = 0.2, k1 = 0.05, k2 = 0.1, a = 0.02", """
          x' = Lambda - mu*x - beta*x*m
          y' = beta*x*m - alpha*y - g*y*T
          m' = (1 - c)*alpha*r*y - d*m - beta*x*m - h*m*T
          G' = c*alpha*y - dG*G
          T' = (k1*y + k2*m)*T - a*T""", "y m", "y: beta*x*m", "beta",
          note="Gametocytes G infect nothing here; listing them as infected changes neither R0 nor the growth rate"),
    Model("oncolytic", "Within-host: a tumour and an oncolytic virus, after Tian",
          "x = 0.5, y = 0.1, v = 0.5", "r = 0.36, a = 0.11, b = 12, c = 0.44", """
          x' = r*x*(1 - x - y) - a*x*v
          y' = a*x*v - y
          v' = b*y - a*x*v - c*v""", "y v", "y: a*x*v", "a", note="The loss of virions on entry is in V"),
    Model("phage_chemostat", "Within-host: phage with sensitive and resistant bacteria on one nutrient, after Levin, Stewart and Chao",
          "C = 10, B = 20, M = 1, I = 0, P = 5",
          "D = 0.2, C0 = 100, e = 1, v = 0.7, vM = 0.4, k = 4, delta = 0.0003, lam = 1.5, b = 30", """
          C' = D*(C0 - C) - e*(v*B + vM*M)*C/(k + C)
          B' = v*C*B/(k + C) - delta*B*P - D*B
          M' = vM*C*M/(k + C) - D*M
          I' = delta*B*P - lam*I - D*I
          P' = b*lam*I - delta*B*P - D*P""", "I P", "I: delta*B*P", "delta", note="The loss of phage on entry is in V"),

    # Behaviour
    Model("vaccine_imitation", "Behaviour: parents who imitate each other over vaccination, after Bauch",
          "S = 0.1, I = 0.001, x = 0.5", "mu = 0.02, beta = 100, gamma = 20, kappa = 2, omega = 3000", """
          S' = mu*(1 - x) - beta*S*I - mu*S
          I' = beta*S*I - gamma*I - mu*I
          x' = kappa*x*(1 - x)*(omega*I - 1)""", "I", "I: beta*S*I", "beta", implied="1-x"),
    Model("distancing_norms", "Behaviour: distancing held up by social norms, so that all or none is stable",
          "I = 0.01, x = 0.85", "beta = 0.6, eps = 0.5, gamma = 0.2, kappa = 0.5, m = 1.5, c = 0.2, delta = 0.6", """
          I' = beta*(1 - eps*x)*(1 - I)*I - gamma*I
          x' = kappa*x*(1 - x)*(m*I - c + delta*(2*x - 1))""", "I", "I: beta*(1-eps*x)*(1-I)*I", "beta", implied="1-x; 1-I"),
    Model("media_logistic", "Behaviour: media reports that cut contact exponentially, after Cui, Sun and Zhu",
          "S = 4000, E = 10, I = 10, R = 0", "b = 0.05, K = 5000, beta = 0.00006, m = 0.002, c = 0.1, d = 0.001, gamma = 0.1", """
          S' = b*S*(1 - S/K) - beta*exp(-m*I)*S*I
          E' = beta*exp(-m*I)*S*I - (c + d)*E
          I' = c*E - gamma*I
          R' = gamma*I""", "E I", "E: beta*exp(-m*I)*S*I", "beta", counters="R"),
    Model("fear_floor", "Behaviour: the fearful withdraw, and everyone cuts contact down to a floor",
          "S = 990, F = 0, I = 10, R = 0", "beta = 0.6, cmin = 0.6, k = 0.02, eps = 0.3, a = 0.001, f = 0.05, gamma = 0.15, w = 0.02", """
          N = S + F + I + R
          lam = beta*max(cmin, 1 - k*I)*I/N
          S' = -lam*S - a*S*I + f*F + w*R
          F' = a*S*I - f*F - eps*lam*F
          I' = lam*S + eps*lam*F - gamma*I
          R' = gamma*I - w*R""", "I", "I: lam*(S+eps*F)", "beta", conserved=("S F I R",)),
    Model("drinking_relapse", "Behaviour: drinking with relapse under peer pressure, after Sanchez and others",
          "S = 700, D = 250, R = 50", "mu = 0.05, beta = 0.2, phi = 0.2, rho = 1.5", """
          N = S + D + R
          S' = mu*N - beta*S*D/N - mu*S
          D' = beta*S*D/N + rho*R*D/N - (mu + phi)*D
          R' = phi*D - rho*R*D/N - mu*R""", "D", "D: beta*S*D/N + rho*R*D/N", "beta", conserved=("S D R",)),
    Model("heroin_capacity", "Behaviour: heroin use with a limited number of places in treatment",
          "S = 900, U = 90, T = 10", "Lambda = 20, mu = 0.02, beta = 0.25, p = 0.3, cap = 6, r = 0.1, sigma = 0.2, d1 = 0.03, d2 = 0.01", """
          N = S + U + T
          S' = Lambda - beta*S*U/N - mu*S + sigma*T
          U' = beta*S*U/N - min(p*U, cap) + r*T - (mu + d1)*U
          T' = min(p*U, cap) - (r + sigma + mu + d2)*T""", "U T", "U: beta*S*U/N", "beta"),

    # Plants and vectors
    Model("roguing_orchard", "Plants: an orchard with roguing and replanting, after Chan and Jeger",
          "H = 900, L = 20, I = 10, P = 0", "r = 0.5, K = 1000, mu = 0.05, beta = 0.003, k1 = 1, k2 = 0.3, eta = 0.4, alpha = 0.2", """
          H' = r*(K - H - L - I - P) - mu*H - beta*H*I
          L' = beta*H*I - (mu + k1)*L
          I' = k1*L - (mu + k2 + eta)*I
          P' = k2*I - (mu + alpha)*P""", "L I", "L: beta*H*I", "beta"),
    Model("root_rot", "Plants: primary infection from soil inoculum and secondary infection between roots, with the total as a variable",
          "N = 50, I = 0, X = 5", "r = 0.1, K = 200, bp = 0.0004, bs = 0.0001, m = 0.05, a = 0.2, c = 0.1", """
          N' = r*(N - I)*(1 - N/K) - m*I
          I' = (bp*X + bs*I)*(N - I) - m*I
          X' = a*I - c*X""", "I X", "I: (bp*X+bs*I)*(N-I)", "bp", implied="N-I"),
    Model("citrus_greening", "Plants and vectors: citrus greening, with removed trees replanted and psyllids infected as nymphs",
          "S = 1950, E = 30, I = 20, Ns = 5000, Ni = 0, As = 8000, Ai = 100",
          "b = 0.00002, sigma = 0.2, rho = 0.1, mu = 0.004, Lambda = 9000, c = 0.0006, ca = 0.0001, m = 1.5, dn = 0.5, da = 0.8", """
          S' = mu*E + (mu + rho)*I - b*S*Ai
          E' = b*S*Ai - (sigma + mu)*E
          I' = sigma*E - (mu + rho)*I
          Ns' = Lambda - c*Ns*I - (m + dn)*Ns
          Ni' = c*Ns*I - (m + dn)*Ni
          As' = m*Ns - ca*As*I - da*As
          Ai' = m*Ni + ca*As*I - da*Ai""", "E I Ni Ai", "E: b*S*Ai; Ni: c*Ns*I; Ai: ca*As*I", "b", conserved=("S E I",)),
    Model("vector_preference", "Plants and vectors: aphids that prefer infected plants, in proportions",
          "i = 0.05, z = 0.01", "m = 3, phi = 1, b = 0.1, a = 0.2, g = 0.08, tau = 0.3, nu = 3, eps = 1.5", """
          i' = m*phi*b*z*(1 - i)/(1 - i + eps*i) - g*i
          z' = phi*a*(1 - z)*nu*i/(1 - i + nu*i) - tau*z""",
          "i z", "i: m*phi*b*z*(1-i)/(1-i+eps*i); z: phi*a*(1-z)*nu*i/(1-i+nu*i)", "b", implied="1-i; 1-z"),
    Model("vector_biocontrol", "Plants and vectors: a predator that eats the vectors of a plant virus",
          "S = 95, I = 5, X = 40, Y = 2, P = 3",
          "K = 100, mu = 0.02, d = 0.03, beta = 0.01, alpha = 0.02, b1 = 0.006, Lambda = 10, m = 0.1, c = 0.02, e = 0.1, delta = 0.08", """
          S' = mu*(K - S) + d*I - beta*Y*S/(1 + alpha*Y)
          I' = beta*Y*S/(1 + alpha*Y) - (d + mu)*I
          X' = Lambda - b1*I*X - c*X*P - m*X
          Y' = b1*I*X - c*Y*P - m*Y
          P' = e*c*(X + Y)*P - delta*P""", "I Y", "I: beta*Y*S/(1+alpha*Y); Y: b1*I*X", "beta"),
    Model("anther_smut", "Plants: a sterilising smut carried by pollinators, with seedlings that catch it by contact",
          "J = 50, X = 100, Y = 5", "b = 2, k = 0.01, m = 0.5, dj = 0.4, mu = 0.2, bf = 0.25, bj = 0.0004", """
          N = X + Y
          J' = b*X/(1 + k*N) - (m + dj)*J - bj*J*Y
          X' = m*J - bf*X*Y/N - mu*X
          Y' = bf*X*Y/N + bj*J*Y - mu*Y""", "Y", "Y: bf*X*Y/N + bj*J*Y", "bf"),

    # Livestock and wildlife
    Model("brucellosis_sheep", "Livestock: brucellosis with vaccination, culling and bacteria in the environment",
          "S = 3000, V = 1000, E = 20, I = 10, W = 0",
          "A = 1000, mu = 0.25, v = 0.3, w = 0.4, eps = 0.18, beta = 0.0002, bw = 0.00001, sigma = 1, c = 0.15, k = 15, d = 3.6", """
          lam = beta*(E + I) + bw*W
          S' = A - lam*S - (mu + v)*S + w*V
          V' = v*S - eps*lam*V - (mu + w)*V
          E' = lam*S + eps*lam*V - (sigma + mu)*E
          I' = sigma*E - (mu + c)*I
          W' = k*(E + I) - d*W""", "E I W", "E: lam*(S+eps*V)", "beta"),
    Model("badger_cattle", "Livestock and wildlife: tuberculosis in badgers and cattle, with culling and testing",
          "Sb = 15, Ib = 1, Sc = 98, Ec = 1, Ic = 1",
          "a = 0.6, d = 0.25, q = 0.01, cull = 0.1, alpha = 0.2, bbb = 0.02, bbc = 0.002, bcb = 0.01, bcc = 0.015, B = 20, mu = 0.2, sigma = 1.5, tau = 0.9", """
          Sb' = (a - q*(Sb + Ib))*(Sb + Ib) - (d + cull)*Sb - (bbb*Ib + bbc*Ic)*Sb
          Ib' = (bbb*Ib + bbc*Ic)*Sb - (d + cull + alpha)*Ib
          Sc' = B - (bcb*Ib + bcc*Ic)*Sc - mu*Sc
          Ec' = (bcb*Ib + bcc*Ic)*Sc - (sigma + mu)*Ec
          Ic' = sigma*Ec - (tau + mu)*Ic""", "Ib Ec Ic", "Ib: (bbb*Ib+bbc*Ic)*Sb; Ec: (bcb*Ib+bcc*Ic)*Sc", "bcc"),
    Model("anthrax_carcasses", "Wildlife: anthrax with carcasses, scavengers and spores in the soil",
          "S = 900, I = 1, C = 0, A = 10, Z = 5",
          "r = 0.3, K = 1000, ba = 0.002, bc = 0.004, g = 20, kappa = 5, e = 0.3, xi = 6, alpha = 0.4, sZ = 2, dZ = 0.25", """
          S' = r*S*(1 - S/K) - ba*A*S - bc*C*S
          I' = ba*A*S + bc*C*S - g*I
          C' = g*I - kappa*C - e*Z*C
          A' = xi*C - alpha*A
          Z' = sZ - dZ*Z""", "I C A", "I: ba*A*S + bc*C*S", "ba"),
    Model("herd_vaccine_total", "Livestock: a leaky vaccine with the herd size as a variable and no equation for the susceptible",
          "I = 200, V = 500, N = 1000", "A = 10, mu = 0.01, beta = 0.004, sigma = 0.15, phi = 0.3, theta = 0.01, gamma = 1, alpha = 0.002", """
          I' = beta*(N - I - (1 - sigma)*V)*I - (mu + gamma + alpha)*I
          V' = phi*(N - I - V) - sigma*beta*V*I - (mu + theta)*V
          N' = A - mu*N - alpha*I""", "I", "I: beta*(N-I-(1-sigma)*V)*I", "beta", implied="N-I-V"),
    Model("baculovirus", "Wildlife: forest insects and free-living infective stages that cycle, after Anderson and May",
          "H = 10, Y = 1, W = 100", "a = 4.3, b = 3.3, s = 0.002, alpha = 14, nu = 0.01, lam = 1000, mu = 3", """
          H' = (a - b - s*H)*H - alpha*Y
          Y' = nu*W*(H - Y) - (alpha + b + s*H)*Y
          W' = lam*Y - (mu + nu*H)*W""", "Y W", "Y: nu*W*(H-Y)", "nu", implied="H-Y",
          note="The loss of infective stages to hosts is in V"),
    Model("bird_flu_culling", "Livestock and wildlife: influenza in wild birds, water and poultry, with culling that saturates",
          "Sw = 990, Iw = 10, W = 0, Sp = 5000, Ip = 0, D = 0",
          "Lw = 10, mw = 0.01, bw = 0.05, H = 1000, gw = 0.1, xi = 0.5, c = 0.4, Lp = 100, mp = 0.02, bp = 0.0001, bx = 0.001, alpha = 0.1, u = 0.6, h = 0.05", """
          Sw' = Lw - bw*Sw*W/(H + W) + gw*Iw - mw*Sw
          Iw' = bw*Sw*W/(H + W) - (gw + mw)*Iw
          W' = xi*Iw - c*W
          Sp' = Lp - bp*Sp*Ip - bx*Sp*W/(H + W) - mp*Sp
          Ip' = bp*Sp*Ip + bx*Sp*W/(H + W) - (mp + alpha)*Ip - u*Ip/(1 + h*Ip)
          D' = u*Ip/(1 + h*Ip)""", "Iw W Ip", "Iw: bw*Sw*W/(H+W); Ip: bp*Sp*Ip + bx*Sp*W/(H+W)", "bp", counters="D"),

    # Macroparasites, and infection by birth alone
    Model("aggregated_worms", "Macroparasites: hosts and aggregated adult worms, after Anderson and May",
          "H = 80, P = 50", "a = 1, b = 0.4, s = 0.006, alpha = 0.05, lam = 6, H0 = 60, mu = 1, k = 0.5", """
          H' = (a - b - s*H)*H - alpha*P
          P' = lam*P*H/(H0 + H) - (b + s*H + mu + alpha)*P - alpha*(k + 1)*P^2/(k*H)""", "P", "P: lam*P*H/(H0+H)", "lam"),
    Model("grouse_worms", "Macroparasites: red grouse, worms that cut fecundity, and free larvae, after Dobson and Hudson",
          "H = 50, P = 5000, W = 10000",
          "a = 1.8, b = 1.05, s = 0.005, alpha = 0.0003, delta = 0.0005, lam = 11, gamma = 10, beta = 0.11, mu = 1, k = 1", """
          H' = (a - b)*H - s*H^2 - (alpha + delta)*P
          P' = beta*W*H - (mu + b + alpha)*P - alpha*P^2/H*(k + 1)/k
          W' = lam*P - gamma*W - beta*W*H""", "P W", "P: beta*W*H", "beta", conventional=False,
          note="F is the uptake of larvae; with egg laying as F the number is the same, and with both it is the square root"),
    Model("macdonald_snails", "Macroparasites: mean worm burden and infected snails, with a chance of mating, after Macdonald",
          "m = 5, y = 0.1", "a = 12, r = 0.3, b = 0.5, mu = 4, h = 2", """
          m' = a*y - r*m
          y' = b*m*m/(h + m)*(1 - y) - mu*y""", "m y", "m: a*y; y: b*m*m/(h+m)*(1-y)", "b", implied="1-y",
          note="Mating makes transmission quadratic, so R0 is 0 and there is no threshold"),
    Model("worm_burden_ages", "Macroparasites: worm burdens of children and adults, with crowding and one reservoir",
          "Mc = 5, Ma = 2, L = 1", "bc = 1.5, ba = 0.6, sigma = 1, tau = 0.4, lam = 14, p = 0.4, mu = 5, z = 0.93, k = 0.7", """
          Mc' = bc*L - (sigma + tau)*Mc
          Ma' = ba*L - sigma*Ma
          L' = lam*(p*Mc*(1 + (1 - z)*Mc/k)^(-k - 1) + (1 - p)*Ma*(1 + (1 - z)*Ma/k)^(-k - 1)) - mu*L""",
          "Mc Ma L", "Mc: bc*L; Ma: ba*L", "lam", conventional=False,
          note="F is the uptake of larvae; with egg output in F too, R0 is the square root"),
    Model("wolbachia_frequency", "Infection by birth alone: Wolbachia frequency and mosquito density, with incompatibility",
          "p = 0.4, N = 800", "b = 1, sf = 0.15, sh = 0.8, d = 0.2, k = 0.001", """
          p' = b*p*(1 - p)*(sh*p - sf)
          N' = N*(b*(1 - sf*p - sh*p*(1 - p)) - d - k*N)""", "p", "p: b*(1-sf)*p", "sf", conventional=False, implied="1-p",
          note="F is the births to infected mothers, which the factored equation hides. Equilibria with N = 0 are listed. The growth rate is 0 only at sf = 0"),
    Model("wolbachia_aquatic", "Infection by birth alone: Wolbachia in aquatic and adult mosquitoes, with leaky inheritance",
          "Au = 500, Aw = 200, Fu = 400, Fw = 200", "pu = 4, pw = 3.5, v = 0.95, K = 1000, psi = 0.12, ma = 0.02, mu = 0.06, mw = 0.07", """
          room = 1 - (Au + Aw)/K
          Au' = (pu*Fu*Fu/(Fu + Fw) + (1 - v)*pw*Fw)*room - (ma + psi)*Au
          Aw' = v*pw*Fw*room - (ma + psi)*Aw
          Fu' = psi*Au/2 - mu*Fu
          Fw' = psi*Aw/2 - mw*Fw""", "Aw Fw", "Aw: v*pw*Fw*room", "pw"),

    # Rumours and computer viruses
    Model("rumour_open", "Rumour: ignorants, spreaders and stiflers with turnover, after Daley and Kendall",
          "X = 990, Y = 10, Z = 0", "Lambda = 10, mu = 0.01, beta = 0.0005, theta = 0.7, alpha = 0.0003, delta = 0.05", """
          X' = Lambda - beta*X*Y - mu*X
          Y' = theta*beta*X*Y - alpha*Y*(Y + Z) - delta*Y - mu*Y
          Z' = (1 - theta)*beta*X*Y + alpha*Y*(Y + Z) + delta*Y - mu*Z""", "Y", "Y: theta*beta*X*Y", "beta"),
    Model("rumour_hibernators", "Rumour: spreaders who forget and are reminded, in proportions, with loss of interest",
          "I = 0.99, S = 0.01, H = 0, R = 0", "k = 6, lam = 0.3, b = 0.1, alpha = 0.2, delta = 0.5, xi = 0.3, eta = 0.2, w = 0.05, f = 0.2", """
          I' = -(lam + b)*k*I*S + w*R
          S' = lam*k*I*S - alpha*k*S*(S + H + R) - delta*S + xi*H + eta*k*H*S
          H' = delta*S - xi*H - eta*k*H*S - f*H
          R' = b*k*I*S + alpha*k*S*(S + H + R) + f*H - w*R""", "S H", "S: lam*k*I*S", "lam", conserved=("I S H R",),
          note="I is the ignorant class and S the spreaders"),
    Model("ideas_sceptics", "Rumour: an idea with incubators and sceptics who recruit for themselves, after Bettencourt and others",
          "S = 900, E = 10, I = 10, Z = 80", "Lambda = 50, mu = 0.05, beta = 0.4, b = 0.1, p = 0.3, rho = 0.2, eps = 0.1", """
          N = S + E + I + Z
          S' = Lambda - beta*S*I/N - b*S*Z/N - mu*S
          E' = (1 - p)*beta*S*I/N - rho*E*I/N - eps*E - mu*E
          I' = p*beta*S*I/N + rho*E*I/N + eps*E - mu*I
          Z' = b*S*Z/N - mu*Z""", "E I", "E: (1-p)*beta*S*I/N; I: p*beta*S*I/N", "beta",
          note="Z spreads by contact too, so the file names the infected"),
    Model("virus_slbs", "Computer virus: latent and breaking-out machines, with no equation for the susceptible, after Yang and Yang",
          "L = 0.02, B = 0.01", "b1 = 0.4, b2 = 0.15, alpha = 0.2, g1 = 0.05, g2 = 0.4, delta = 0.02", """
          L' = (b1*L + b2*B)*(1 - L - B) - (alpha + g1 + delta)*L
          B' = alpha*L - (g2 + delta)*B""", "L B", "L: (b1*L+b2*B)*(1-L-B)", "b1", implied="1-L-B"),
    Model("virus_antidotal", "Computer virus: antidotal machines that convert the others, after Piqueira and Araujo",
          "S = 74, I = 20, R = 0, A = 6", "beta = 0.02, aSA = 0.004, aIA = 0.005, delta = 0.3, sigma = 0.5, w = 0.25", """
          S' = -aSA*S*A - beta*S*I + sigma*R + w*A
          I' = beta*S*I - aIA*A*I - delta*I
          R' = delta*I - sigma*R
          A' = aSA*S*A + aIA*A*I - w*A""", "I", "I: beta*S*I", "beta", conserved=("S I R A",),
          note="A spreads by contact too, so the file names the infected"),
    Model("worm_removable", "Computer virus: a worm in computers and removable drives, with quarantine",
          "S = 990, I = 10, Q = 0, R = 0, Ds = 500, Di = 0",
          "A = 10, mu = 0.01, b1 = 0.0001, b2 = 0.3, b3 = 0.2, p = 0.02, q = 0.1, g = 0.05, e = 0.2, w = 0.03, B = 10, md = 0.02, c = 0.08", """
          N = S + I + Q + R
          S' = A - b1*S*I - b2*S*Di/(Ds + Di) - (p + mu)*S + w*R
          I' = b1*S*I + b2*S*Di/(Ds + Di) - (q + g + mu)*I
          Q' = q*I - (e + mu)*Q
          R' = p*S + g*I + e*Q - (w + mu)*R
          Ds' = B - b3*Ds*I/N + c*Di - md*Ds
          Di' = b3*Ds*I/N - (c + md)*Di""", "I Di", "I: b1*S*I + b2*S*Di/(Ds+Di); Di: b3*Ds*I/N", "b2",
          note="Q infects nothing; listing it as infected changes neither R0 nor the growth rate"),
]
