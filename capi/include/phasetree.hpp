// phasetree for C++17: lambdas in place of callbacks, and exceptions in place of status codes. MIT or Apache-2.0.
//
// The first exception from a lambda, on any worker, is thrown again in the caller once no tile is running. Some tiles may
// not have run, and the runtime stays usable. Any other failure throws phasetree::error. phasetree.h has the rules.

#ifndef PHASETREE_HPP
#define PHASETREE_HPP

#include <atomic>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <new>
#include <optional>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <unordered_map>
#include <utility>
#include <vector>

#include "phasetree.h"

namespace phasetree {

using tile = phasetree_tile;
using reach = phasetree_reach;

// A failure that phasetree reports.
class error : public std::runtime_error {
public:
    explicit error(phasetree_status status) : std::runtime_error(phasetree_last_error()), status_(status) {}
    phasetree_status status() const noexcept { return status_; }

private:
    phasetree_status status_;
};

// The shape of a run: {items, phases}, or {items, phases, grain}, or {items, phases, grain, reach{...}}.
struct run {
    run(size_t item_count, size_t phase_count, size_t tile_items = 0, std::optional<phasetree_reach> read_reach = {})
        : items(item_count), phases(phase_count), grain(tile_items), reach(read_reach) {}
    size_t items, phases, grain;
    std::optional<phasetree_reach> reach;
};

namespace detail {

inline void check(phasetree_status status) {
    if (status != PHASETREE_OK) throw error(status);
}

// Keeps the first exception of a call, until the library has returned.
class first_exception {
public:
    // Returns what a C callback should.
    template <class Body>
    int guard(Body &&body) noexcept {
        try {
            body();
            return 0;
        } catch (...) {
            if (!taken_.exchange(true)) exception_ = std::current_exception();
            return 1;
        }
    }

    void rethrow_or_check(phasetree_status status) const {
        if (exception_) std::rethrow_exception(exception_);
        check(status);
    }

private:
    std::atomic<bool> taken_{false};
    std::exception_ptr exception_;
};

// Keeps values in the library's results, which it moves as plain bytes.
template <class T, bool = std::is_trivially_copyable_v<T> && alignof(T) <= 64>
struct results {
    static constexpr size_t size = sizeof(T);
    void put(void *place, T value) { new (place) T(std::move(value)); }
    T take(const void *place) { return std::move(*static_cast<T *>(const_cast<void *>(place))); }
};

// Any other value stays here and the result points to it, so that none leaks after an exception.
template <class T>
struct results<T, false> {
    static constexpr size_t size = sizeof(T *);

    void put(void *place, T value) {
        auto owned = std::make_unique<T>(std::move(value));
        T *address = *static_cast<T **>(place) = owned.get();
        std::lock_guard<std::mutex> lock(mutex);
        live.emplace(address, std::move(owned));
    }

    T take(const void *place) {
        std::unique_lock<std::mutex> lock(mutex);
        auto entry = live.extract(*static_cast<T *const *>(place));
        lock.unlock();
        return std::move(*entry.mapped());
    }

    std::mutex mutex;
    std::unordered_map<T *, std::unique_ptr<T>> live;
};

// The context and the C callbacks of a call without a reduction.
template <class Step, class Completion>
struct plain_call {
    const Step &step;
    Completion &completion;
    first_exception thrown{};

    static int on_tile(void *context, const tile *part) noexcept {
        auto &call = *static_cast<plain_call *>(context);
        return call.thrown.guard([&] { call.step(*part); });
    }

    static int on_phase(void *context, size_t phase, const void *) noexcept {
        auto &call = *static_cast<plain_call *>(context);
        bool go_on = false;
        call.thrown.guard([&] { go_on = call.completion(phase); });
        return !go_on;
    }
};

// The same with a reduction.
template <class Step, class Combine, class Completion>
struct reducing_call {
    using value = std::decay_t<std::invoke_result_t<const Step &, const tile &>>;
    const Step &step;
    const Combine &combine;
    Completion &completion;
    first_exception thrown{};
    results<value> values{};

    static int on_tile(void *context, const tile *part) noexcept {
        auto &call = *static_cast<reducing_call *>(context);
        return call.thrown.guard([&] {
            value result = call.step(*part);
            if (part->result) call.values.put(part->result, std::move(result));
        });
    }

    static int on_pair(void *context, void *left, const void *right) noexcept {
        auto &call = *static_cast<reducing_call *>(context);
        return call.thrown.guard([&] { call.values.put(left, call.combine(call.values.take(left), call.values.take(right))); });
    }

    static int on_phase(void *context, size_t phase, const void *result) noexcept {
        auto &call = *static_cast<reducing_call *>(context);
        bool go_on = false;
        call.thrown.guard([&] { go_on = call.completion(phase, call.values.take(result)); });
        return !go_on;
    }
};

template <class Handle>
using owner = std::unique_ptr<Handle, void (*)(Handle *)>;

}  // namespace detail

// A member of a team.
class member {
public:
    size_t index() const noexcept { return index_; }
    size_t count() const noexcept { return count_; }

    // Waits for the others, and returns true in one of them. If another has returned or thrown instead, this throws.
    bool barrier() {
        bool is_leader = false;
        phasetree_status status = phasetree_member_barrier(handle_, &is_leader);
        abandoned_ = status != PHASETREE_OK;
        detail::check(status);
        return is_leader;
    }

private:
    friend class runtime;
    member(phasetree_member *handle, size_t index, size_t count) : handle_(handle), index_(index), count_(count) {}

    phasetree_member *handle_;
    size_t index_, count_;
    bool abandoned_ = false;
};

// A pool of workers. The thread that calls it is worker 0. A grain of 0 is the default.
class runtime {
public:
    runtime() : runtime(std::vector<std::pair<std::string, std::string>>{}) {}

    // For example runtime{{"threads", "4"}, {"pin", "off"}}.
    runtime(std::initializer_list<std::pair<std::string, std::string>> settings)
        : runtime(std::vector<std::pair<std::string, std::string>>(settings)) {}

    explicit runtime(const std::vector<std::pair<std::string, std::string>> &settings) : runtime(start(settings)) {}

    // The runtime that the whole process shares.
    static runtime global() {
        phasetree_runtime *handle;
        detail::check(phasetree_runtime_global(&handle));
        return runtime(handle);
    }

    phasetree_runtime *native_handle() const noexcept { return handle_.get(); }
    size_t workers() const noexcept { return phasetree_runtime_workers(handle_.get()); }

    std::vector<std::string> warnings() const {
        std::vector<std::string> all;
        while (const char *warning = phasetree_runtime_warning(handle_.get(), all.size())) all.emplace_back(warning);
        return all;
    }

    // Calls body(i) for each i below items.
    template <class Body>
    void for_each(size_t items, const Body &body, size_t grain = 0) const {
        auto step = [&body](const tile &part) {
            for (size_t i = part.begin, end = part.end; i < end; i++) body(i);
        };
        for_tiles(items, step, grain);
    }

    // Calls step(tile) for each tile.
    template <class Step>
    void for_tiles(size_t items, const Step &step, size_t grain = 0) const {
        auto go_on = [](size_t) { return true; };
        detail::plain_call<Step, decltype(go_on)> call{step, go_on};
        call.thrown.rethrow_or_check(phasetree_for(handle_.get(), items, grain, call.on_tile, &call));
    }

    // Combines what step(tile) returns, with combine(left, right). The bits are the same at any number of workers.
    template <class Step, class Combine>
    auto reduce(size_t items, const Step &step, const Combine &combine, size_t grain = 0) const {
        std::optional<std::decay_t<std::invoke_result_t<const Step &, const tile &>>> total;
        run_phases({items, 1, grain}, step, combine, [&total](size_t, auto result) {
            total.emplace(std::move(result));
            return true;
        });
        return std::move(*total);
    }

    // Repeats step(tile), and returns the number of phases that ran.
    template <class Step>
    size_t run_phases(const run &shape, const Step &step) const {
        auto go_on = [](size_t) { return true; };
        detail::plain_call<Step, decltype(go_on)> call{step, go_on};
        return start_run(shape, call, nullptr, nullptr);
    }

    // The same, for as long as completion(phase) returns true.
    template <class Step, class Completion>
    size_t run_phases(const run &shape, const Step &step, Completion &&completion) const {
        detail::plain_call<Step, Completion> call{step, completion};
        return start_run(shape, call, nullptr, call.on_phase);
    }

    // The same with a reduction, for as long as completion(phase, result) returns true.
    template <class Step, class Combine, class Completion>
    size_t run_phases(const run &shape, const Step &step, const Combine &combine, Completion &&completion) const {
        detail::reducing_call<Step, Combine, Completion> call{step, combine, completion};
        phasetree_reduction reduction{decltype(call.values)::size, nullptr, call.on_pair};
        return start_run(shape, call, &reduction, call.on_phase);
    }

    // Calls function(member &) once on each worker, all at the same time.
    template <class Function>
    void team(const Function &function) const {
        struct team_call {
            const Function &function;
            detail::first_exception thrown{};
        } call{function};
        auto on_member = [](void *context, phasetree_member *handle, size_t index, size_t count) noexcept {
            auto &shared = *static_cast<team_call *>(context);
            member self(handle, index, count);
            return shared.thrown.guard([&] {
                try {
                    shared.function(self);
                } catch (const error &) {
                    // Another member has the cause.
                    if (!self.abandoned_) throw;
                }
            });
        };
        call.thrown.rethrow_or_check(phasetree_team(handle_.get(), on_member, &call));
    }

private:
    explicit runtime(phasetree_runtime *handle) : handle_(handle, phasetree_runtime_free) {}

    static phasetree_runtime *start(const std::vector<std::pair<std::string, std::string>> &settings) {
        phasetree_settings *made;
        detail::check(phasetree_settings_new(&made));
        detail::owner<phasetree_settings> owned(made, phasetree_settings_free);
        for (const auto &[name, value] : settings) detail::check(phasetree_settings_set(made, name.c_str(), value.c_str()));
        phasetree_runtime *handle;
        detail::check(phasetree_runtime_new(made, &handle));
        return handle;
    }

    template <class Call>
    size_t start_run(const run &shape, Call &call, const phasetree_reduction *reduction, phasetree_completion completion) const {
        size_t finished = 0;
        call.thrown.rethrow_or_check(
            shape.reach ? phasetree_run_reach(handle_.get(), shape.items, shape.grain, shape.phases, &*shape.reach,
                                              call.on_tile, reduction, completion, &call, &finished)
                        : phasetree_run_phases(handle_.get(), shape.items, shape.grain, shape.phases, call.on_tile,
                                               reduction, completion, &call, &finished));
        return finished;
    }

    detail::owner<phasetree_runtime> handle_;
};

// A reusable barrier for any threads. An exception from the completion function goes to the last arrival and breaks it.
// Destroy it only when every call on it has returned.
class barrier {
public:
    explicit barrier(size_t count, std::function<void()> completion = nullptr) : completion_(std::move(completion)) {
        detail::check(phasetree_barrier_new(count, completion_ ? complete : nullptr, this, &handle_));
    }
    barrier(const barrier &) = delete;
    barrier &operator=(const barrier &) = delete;
    ~barrier() { phasetree_barrier_free(handle_); }

    // Returns true in the last arrival.
    bool arrive_and_wait() {
        bool is_leader = false;
        check(phasetree_barrier_arrive_and_wait(handle_, &is_leader));
        return is_leader;
    }

    void arrive_and_drop() { check(phasetree_barrier_arrive_and_drop(handle_)); }
    phasetree_barrier *native_handle() const noexcept { return handle_; }

private:
    static int complete(void *context) {
        auto &self = *static_cast<barrier *>(context);
        return self.thrown_.guard(self.completion_);
    }

    void check(phasetree_status status) const {
        status == PHASETREE_ERROR_CALLBACK ? thrown_.rethrow_or_check(status) : detail::check(status);
    }

    std::function<void()> completion_;
    detail::first_exception thrown_;
    phasetree_barrier *handle_;
};

// A counter that threads wait on until it reaches zero, once. Destroy it only when every call on it has returned.
class latch {
public:
    explicit latch(size_t count) { detail::check(phasetree_latch_new(count, &handle_)); }
    latch(const latch &) = delete;
    latch &operator=(const latch &) = delete;
    ~latch() { phasetree_latch_free(handle_); }

    void count_down(size_t count = 1) { detail::check(phasetree_latch_count_down(handle_, count)); }
    void wait() const { detail::check(phasetree_latch_wait(handle_)); }

    bool try_wait() const {
        bool is_ready = false;
        detail::check(phasetree_latch_is_ready(handle_, &is_ready));
        return is_ready;
    }

private:
    phasetree_latch *handle_;
};

}  // namespace phasetree

#endif
