component sim_stage "A simulated joint: a motor and a load on a spring, with friction and an encoder";

description """
Lengths are in mm, masses in kg and forces in N. The force, the friction and the encoder are at the
motor. The stage advances by one period in each call, however late that comes.
""";

pin in float force;
pin in bit enable "The amplifier is on";
pin out float position "What the encoder reads";

param rw float motor-mass = 6;
param rw float load-mass = 2;
param rw float mode-hz = 70 "Of the resonance";
param rw float damping = 0.03 "Of the resonance, as a ratio";
param rw float coulomb = 2 "Friction while sliding";
param rw float presliding = 0.005 "The distance over which that friction builds up, after Dahl";
param rw float viscous = 0.02 "Friction, in N per mm/s";
param rw float noise = 0.0001 "The standard deviation of the encoder's noise";
param rw float resolution = 0.00005;
param rw u32 seed = 1;

variable double motor;
variable double motor_speed;
variable double friction;
variable double load;
variable double load_speed;

include "rtapi_math.h";

function _;
license "MIT";
;;

#define STEPS 50
#define MM_PER_M 1000

static double uniform(hal_u32_t *state)
{
    *state = *state * 1664525u + 1013904223u;
    return (*state + 0.5) / 4294967296.0;
}

FUNCTION(_)
{
    double dt = fperiod / STEPS, omega = 2 * M_PI * mode_hz, gaussian;
    double reduced = motor_mass * load_mass / (motor_mass + load_mass) / MM_PER_M;
    int step;

    for (step = 0; step < STEPS; step++) {
        double stretch = motor - load, slip = motor_speed - load_speed;
        double spring = reduced * omega * (omega * stretch + 2 * damping * slip);
        double sliding = copysign(coulomb, motor_speed);

        friction = sliding + (friction - sliding) * exp(-fabs(motor_speed) * dt / presliding);
        motor_speed += MM_PER_M * dt / motor_mass
            * ((enable ? force : 0) - spring - friction - viscous * motor_speed);
        load_speed += MM_PER_M * dt * spring / load_mass;
        motor += dt * motor_speed;
        load += dt * load_speed;
    }
    gaussian = sqrt(-2 * log(uniform(&seed)));
    gaussian *= cos(2 * M_PI * uniform(&seed));
    position = resolution * floor((motor + noise * gaussian) / resolution + 0.5);
}
