// Two filters in one C++ program, each in whichever precision it was built: a rover that drives at an obstacle,
// and a multirotor that climbs into one.
#include "ct_ldbb.h"
#include "pm_ldbb.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <iostream>

struct Rover {
    using Real = ct_ldbb_real;
    std::array<Real, CT_LDBB_NX> x{{-1.0f, 0.02f, 0.0f, 0.0f, 0.0f}};  // px, py, v, theta, omega

    std::array<Real, CT_LDBB_NU> command() const { return {{3 * (0.4f - x[2]), -x[3] - x[4]}}; }
    bool filter(Real *u) const { return ct_ldbb_filter(x.data(), u, u, nullptr) == CT_LDBB_OK; }
    void hold(const Real *u) { ct_ldbb_rk4(x.data(), u, CT_LDBB_TS, x.data()); }
};

struct Multirotor {
    using Real = pm_ldbb_real;
    std::array<Real, PM_LDBB_NX> x{{0.02f, -1.2f, 0.0f, 0.0f, 0.0f, 0.0f}};  // px, py, vx, vy, theta, omega

    std::array<Real, PM_LDBB_NU> command() const
    {
        const Real thrust = 2 - 2 * (x[3] - 0.4f), torque = -4 * x[4] - 3 * x[5];
        return {{(thrust + torque) / 2, (thrust - torque) / 2}};
    }
    bool filter(Real *u) const { return pm_ldbb_filter(x.data(), u, u, nullptr) == PM_LDBB_OK; }
    void hold(const Real *u) { pm_ldbb_rk4(x.data(), u, PM_LDBB_TS, x.data()); }
};

// The least distance from the obstacle's centre. A run ends at the first input that is not proved safe.
template <class Robot>
double nearest_approach(bool filtered)
{
    Robot robot;
    double nearest = INFINITY;
    for (int step = 0; step < 80; ++step) {
        auto u = robot.command();
        if (filtered && !robot.filter(u.data())) {
            std::cout << "not proved at step " << step << ": a real robot would start its fallback\n";
            break;
        }
        robot.hold(u.data());
        nearest = std::min<double>(nearest, std::hypot(robot.x[0], robot.x[1]));
    }
    return nearest;
}

template <class Robot>
void report(const char *name)
{
    const double without = nearest_approach<Robot>(false), with = nearest_approach<Robot>(true);
    std::cout << name << ": " << without << " m from the obstacle's centre unfiltered, " << with << " m filtered\n";
}

int main()
{
    report<Rover>("rover");
    report<Multirotor>("multirotor");
}
