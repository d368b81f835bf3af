scenario: users_code:uniform
methods: {stretched: "users_code:stretched", jittered: "users_code:jittered"}
trials: 700
grid: {n: [3, 10]}
