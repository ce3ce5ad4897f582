// SPDX-License-Identifier: GPL-3.0-or-later
//
// Stands in for the rest of a USRP around the Verilated merge block: clocks, CHDR packets of
// 64-bit lines, and register reads. simulator.py calls it through ctypes.

#include <algorithm>
#include <cstdint>
#include <deque>

#include "Vblock.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }

namespace {

constexpr size_t INPUT_LINES = 8192;  // The stream endpoint's buffer in the image cores.
constexpr int CHDR_CYCLES_PER_CTRL = 5;
constexpr uint64_t DATA_PACKET = 6ull << 53, END_OF_BURST = 1ull << 57;

struct Beat {
    uint64_t data;
    bool last;
};

struct Simulation {
#if defined(VERILATOR_VERSION_INTEGER) && VERILATOR_VERSION_INTEGER >= 5000000
    struct OneThread : VerilatedContext {
        OneThread() { threads(1); }
    } context;
    Vblock block{&context};
#else
    Vblock block;
#endif
    std::deque<Beat> chdr_in, ctrl_in;
    std::deque<uint32_t> ctrl_out;
    uint64_t cycles = 0;
    uint16_t sequence = 0;
    bool in_packet = false, ends_burst = false;
    size_t words_to_come = 0;

    // Runs one cycle of the CHDR clock, and says whether `out` is a line that left the block.
    bool tick(bool ready, Beat& out) {
        const bool ctrl_edge = ++cycles % CHDR_CYCLES_PER_CTRL == 0;
        block.rfnoc_chdr_clk = block.rfnoc_ctrl_clk = 0;
        block.s_rfnoc_chdr_tvalid = !chdr_in.empty();
        if (!chdr_in.empty()) {
            block.s_rfnoc_chdr_tdata = chdr_in.front().data;
            block.s_rfnoc_chdr_tlast = chdr_in.front().last;
        }
        block.s_rfnoc_ctrl_tvalid = !ctrl_in.empty();
        if (!ctrl_in.empty()) {
            block.s_rfnoc_ctrl_tdata = static_cast<uint32_t>(ctrl_in.front().data);
            block.s_rfnoc_ctrl_tlast = ctrl_in.front().last;
        }
        block.m_rfnoc_chdr_tready = ready;
        block.m_rfnoc_ctrl_tready = 1;
        block.eval();

        if (block.s_rfnoc_chdr_tvalid && block.s_rfnoc_chdr_tready) chdr_in.pop_front();
        if (ctrl_edge && block.s_rfnoc_ctrl_tvalid && block.s_rfnoc_ctrl_tready)
            ctrl_in.pop_front();
        if (ctrl_edge && block.m_rfnoc_ctrl_tvalid) ctrl_out.push_back(block.m_rfnoc_ctrl_tdata);
        const bool moved = ready && block.m_rfnoc_chdr_tvalid;
        out = {block.m_rfnoc_chdr_tdata, block.m_rfnoc_chdr_tlast != 0};

        block.rfnoc_chdr_clk = 1;
        block.rfnoc_ctrl_clk = ctrl_edge;
        block.eval();
        return moved;
    }

    void hold(int count) {
        Beat unused;
        while (count--) tick(false, unused);
    }
};

}  // namespace

extern "C" {

Simulation* simulation_open() {
    auto simulation = new Simulation;
    simulation->hold(50);  // The block resets itself at power-up.
    return simulation;
}

void simulation_close(Simulation* simulation) { delete simulation; }

uint64_t simulation_cycles(Simulation* simulation) { return simulation->cycles; }

// Returns the register's value, or -1 if the block refuses or does not answer.
int64_t simulation_read(Simulation* simulation, uint32_t address) {
    constexpr uint32_t ONE_WORD = 1u << 20, READ_ALL_BYTES = 0x2Fu << 20;
    auto& answer = simulation->ctrl_out;
    answer.clear();
    simulation->ctrl_in = {{ONE_WORD, false}, {0, false}, {READ_ALL_BYTES | address, false},
                           {0, true}};
    for (int waited = 0; waited < 1000 && answer.size() < 4; ++waited) simulation->hold(1);
    return answer.size() == 4 && answer[2] >> 30 == 0 ? int64_t{answer[3]} : -1;
}

// Queues whole packets while the buffer has room, and returns how many words they hold.
size_t simulation_send(Simulation* simulation, const uint32_t* words, size_t count,
                       size_t packet_words) {
    auto& lines = simulation->chdr_in;
    size_t sent = 0;
    while (sent < count && lines.size() + packet_words / 2 + 2 <= INPUT_LINES) {
        const size_t size = std::min(packet_words, count - sent), end = sent + size;
        lines.push_back({DATA_PACKET | (end == count ? END_OF_BURST : 0) |
                             uint64_t{simulation->sequence++} << 32 | (8 + 4 * size) << 16,
                         false});
        for (size_t at = sent; at < end; at += 2) {
            const uint64_t high = at + 1 < end ? words[at + 1] : 0;
            lines.push_back({high << 32 | words[at], at + 2 >= end});
        }
        sent = end;
    }
    return sent;
}

// Runs until a burst ends, `words` is full or `cycles` have passed. Returns the words written.
size_t simulation_receive(Simulation* simulation, uint32_t* words, size_t capacity,
                          uint64_t cycles, bool* ended) {
    size_t count = 0;
    *ended = false;
    for (Beat line; cycles-- && count + 2 <= capacity && !*ended;) {
        if (!simulation->tick(true, line)) continue;
        if (simulation->in_packet) {
            for (int shift = 0; shift < 64 && simulation->words_to_come; shift += 32) {
                words[count++] = static_cast<uint32_t>(line.data >> shift);
                --simulation->words_to_come;
            }
        } else {
            simulation->words_to_come = ((line.data >> 16 & 0xFFFF) - 8) / 4;
            simulation->ends_burst = line.data & END_OF_BURST;
        }
        simulation->in_packet = !line.last;
        *ended = line.last && simulation->ends_burst;
    }
    return count;
}

}  // extern "C"
