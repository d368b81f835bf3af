methods: [hy, box]
trials: 4000
level: 0.9
grid: {n1: [4, 8], n2: 8, distribution: [normal, uniform]}
where: [n1 <= n2]
