// phasetree.hpp: results of any type, and exceptions. With an argument, it throws through the C interface instead.

#include <phasetree.hpp>
#include <thread>

#include "expect.h"

using phasetree::tile;

// What `action` throws, which must be an Exception.
template <class Exception, class Action>
static Exception thrown_by(Action action) {
    try {
        action();
    } catch (const Exception &exception) {
        return exception;
    }
    EXPECT(!"an exception");
    abort();
}

static std::string letter(const tile &part) { return std::string(20, char('a' + part.begin)); }

static void loops_take_lambdas(const phasetree::runtime &runtime) {
    std::vector<size_t> cells(1000);
    runtime.for_each(cells.size(), [&](size_t i) { cells[i] = i; });
    auto add_one = [&](const tile &part) {
        for (size_t i = part.begin; i < part.end; i++) cells[i]++;
    };
    EXPECT(runtime.run_phases({cells.size(), 3}, add_one) == 3);
    EXPECT(runtime.run_phases({cells.size(), 9, 10}, add_one, [](size_t phase) { return phase < 1; }) == 2);
    EXPECT(cells[0] == 5 && cells[999] == 1004);

    EXPECT(runtime.reduce(3, letter, std::plus<>(), 1) == std::string(20, 'a') + std::string(20, 'b') + std::string(20, 'c'));
    auto length = [](const tile &part) { return std::make_unique<size_t>(part.end - part.begin); };
    auto add = [](auto left, auto right) { return std::make_unique<size_t>(*left + *right); };
    EXPECT(*runtime.reduce(999, length, add) == 999);
    auto go_on = [](size_t phase, auto total) { return *total == 999 && phase < 9; };
    EXPECT(runtime.run_phases({999, 100, 0, phasetree::reach{1, 8, 4, false}}, length, add, go_on) == 12);
}

static void exceptions_reach_the_caller(const phasetree::runtime &runtime) {
    EXPECT(thrown_by<int>([&] { runtime.for_each(1000, [](size_t i) { i == 999 ? throw 1 : void(); }); }) == 1);
    EXPECT(thrown_by<int>([&] { runtime.for_each(1000, [](size_t) { throw 2; }); }) == 2);
    auto fail_late = [](const tile &part) { return part.begin == 20 ? throw 3 : letter(part); };
    EXPECT(thrown_by<int>([&] { runtime.reduce(26, fail_late, std::plus<>(), 1); }) == 3);
    auto fail_to_add = [](std::string left, std::string right) { return left.size() > 40 ? throw 4 : left + right; };
    EXPECT(thrown_by<int>([&] { runtime.reduce(26, letter, fail_to_add, 1); }) == 4);
    EXPECT(thrown_by<int>([&] { runtime.run_phases({9, 9}, [](const tile &) {}, [](size_t) -> bool { throw 5; }); }) == 5);
    auto last_throws = [](phasetree::member &self) { self.index() + 1 == self.count() ? throw 6 : self.barrier(); };
    EXPECT(thrown_by<int>([&] { runtime.team(last_throws); }) == 6);
    auto first_leaves = [](phasetree::member &self) { self.index() > 0 && self.barrier(); };
    EXPECT(thrown_by<phasetree::error>([&] { runtime.team(first_leaves); }).status() == PHASETREE_ERROR_MISUSE);
}

static void barriers_and_latches_work() {
    int phases = 0;
    phasetree::barrier barrier(2, [&] { ++phases == 2 ? throw 7 : void(); });
    phasetree::latch dropped(1);
    std::thread other([&] { barrier.arrive_and_drop(), dropped.count_down(); });
    dropped.wait();
    EXPECT(dropped.try_wait() && barrier.arrive_and_wait() && phases == 1);
    other.join();
    EXPECT(thrown_by<int>([&] { barrier.arrive_and_wait(); }) == 7);
}

int main(int argc, char **) {
    alarm(WATCHDOG_SECONDS);
    phasetree::runtime runtime{{"threads", "3"}};
    if (argc > 1) return phasetree_for(runtime.native_handle(), 9, 1, [](void *, const tile *) -> int { throw 0; }, nullptr);

    EXPECT(runtime.workers() == 3 && runtime.warnings().empty());
    EXPECT(thrown_by<phasetree::error>([] { phasetree::runtime({{"pin", "2"}, {"smt", "on"}}); }).what()[0] == 'p');
    exceptions_reach_the_caller(runtime);
    loops_take_lambdas(runtime);
    loops_take_lambdas(phasetree::runtime::global());
    barriers_and_latches_work();
}
