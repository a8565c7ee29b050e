"""A built-in potential against its all-electron atom, with numerics of the tests' own."""

from dataclasses import replace

import numpy as np

from parallel_tdks.atoms.all_electron import solve_atom
from parallel_tdks.atoms.elements import atomic_number, by_momentum, valence_configuration
from parallel_tdks.atoms.pseudo_atom import channel_hamiltonian, solve_from, solve_pseudo_atom
from parallel_tdks.atoms.pseudopotential import RADIAL_STEP, RADII
from parallel_tdks.atoms.radial import RadialEquation
from parallel_tdks.units import EV


class Checks:
    def __init__(self, pseudo):
        self.pseudo, number = pseudo, atomic_number(pseudo.symbol)
        self.arguments = number, pseudo.functional, pseudo.relativistic
        self.atom, self.solved = (
            solve_atom(*self.arguments),
            solve_pseudo_atom(pseudo, pseudo.functional),
        )
        self.valence = valence_configuration(number, pseudo.valence)
        self.momenta = sorted({projector.l for projector in pseudo.projectors})

    def _level_errors(self, atom, solved, shells):
        shells = sorted(shells, key=lambda shell: shell[::-1])
        pairs = zip(shells, solved.states, strict=True)
        return {shell: (state.level - atom.levels[shell]) / EV for shell, state in pairs}

    def level_error(self):
        return max(map(abs, self._level_errors(self.atom, self.solved, self.valence).values()))

    def ghosts(self):
        """How many more levels lie below −1.5 eV than the true atom has above its core."""
        energy, extra = -1.5 * EV, 0
        for l in range(3):
            u = self._equation(l).scattering_state(energy, 20.0)
            nodes = np.count_nonzero(np.diff(np.signbit(u[u != 0])))
            core = sum(s[1] == l and s not in self.valence for s in self.atom.occupations)
            levels = np.linalg.eigvalsh(channel_hamiltonian(self.pseudo, self.solved.screening, l))
            extra += abs(np.count_nonzero(levels < energy) - nodes + core)
        return extra

    def _equation(self, l):
        return RadialEquation(self.atom.mesh, self.atom.potential, l, self.pseudo.relativistic)

    def phase_error(self):
        """Of arctan(u'/u) at 2.8 bohr, within 4 eV of the highest level, by finite differences."""
        r, h, errors = RADII[1:280], RADIAL_STEP, []
        second = (np.eye(len(r), k=1) + np.eye(len(r), k=-1) - 2 * np.eye(len(r))) / h**2
        for l in self.momenta:
            local = (self.pseudo.local + self.solved.screening)[1:280] + l * (l + 1) / (2 * r**2)
            matrix = np.diag(local) - second / 2
            for p in self.pseudo.projectors:
                matrix += (p.l == l) * p.strength * h * np.outer(p.r_beta[1:280], p.r_beta[1:280])
            for energy in max(self.atom.levels.values()) + np.array([-4, 0, 4]) * EV:
                ours = np.linalg.solve(matrix - energy * np.eye(len(r)), np.eye(len(r))[-1])[-3:]
                true = np.interp(
                    r[-3:], self.atom.mesh.r, self._equation(l).scattering_state(energy, 3)
                )
                a, b = (np.arctan2((u[2] - u[0]) / (2 * h), u[1]) for u in (ours, true))
                errors.append(abs(np.sin(a - b)))
        return max(errors)

    def excitation_error(self):
        """By Slater's transition state: the levels with half an electron moved are the energies of
        the transitions. It leaves the highest level, and half of that goes to another shell."""
        *lower, top = sorted(self.valence, key=self.atom.levels.get)
        added = {top: -0.5}
        others = [s for s in self.valence if s[1] != top[1] and self.valence[s] < 4 * s[1] + 2]
        if others:
            added[others[-1]] = 0.25
        elif lower and lower[-1][1] != top[1]:
            added = {top: -0.25, lower[-1]: -0.25}
        counts = {shell: n + added.get(shell, 0) for shell, n in self.valence.items()}
        stated = by_momentum((l, n) for (_, l), n in counts.items())
        ion = replace(self.pseudo, stated=stated, valence=sum(stated))
        solved = solve_from(ion, ion.functional, 0.0, self.solved.screening)
        errors = self._level_errors(
            solve_atom(*self.arguments, tuple(added.items())), solved, counts
        )
        return max(abs(errors[shell]) for shell in added)
