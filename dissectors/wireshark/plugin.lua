-- qoshark: QoS per bearer. This script only passes frames, less the user plane, to the Python backend and draws its replies.
-- `qoshark plugin install` fills in the interpreter. The requests are described in backend.py.
local PYTHON = "@PYTHON@"

if _G.qoshark_is_loaded then return end -- installed, and named with -X too
_G.qoshark_is_loaded = true

local IS_WINDOWS = package.config:sub(1, 1) == "\\"
local PATIENCE_SECONDS = 120 -- for a polled reply

local proto = Proto("qoshark", "QoS per bearer")
local fields, converters = {}, {}

local function declare(kind, convert, labels)
    for name, label in pairs(labels) do
        fields[name], converters[name] = ProtoField[kind]("qoshark." .. name, label), convert
    end
end

declare("string", tostring, {
    imsi = "IMSI", subscriber = "Subscriber", kind = "Kind", apn = "APN", state = "Last state of the bearer",
    qos = "Last QoS in force (DL/UL)", protocol = "Protocol", message = "Message", role = "Role", cause = "Cause",
    traffic_class = "Traffic class", code = "Finding", severity = "Severity", filters = "Last packet filters",
    node = "Node to look at", ["node.address"] = "Address of that node", msisdn = "MSISDN", slice = "Slice",
    session_type = "Session type",
})
declare("uint32", tonumber, {
    id = "Bearer id", linked_id = "Linked bearer id", session = "PDU session", qci = "QCI or 5QI",
    ["arp.priority"] = "ARP priority",
})
declare("bool", function(text) return text == "1" end, {
    ["arp.may_preempt"] = "May pre-empt", ["arp.preemptable"] = "Pre-emptable",
})
declare("framenum", tonumber, { first_frame = "First frame of the bearer" })
for name, label in pairs({ mbr = "MBR", gbr = "GBR", ambr = "APN- or Session-AMBR", ue_ambr = "UE-AMBR" }) do
    declare("uint64", UInt64.new, {
        [name .. "_dl"] = label .. " downlink", [name .. "_ul"] = label .. " uplink",
    })
end
proto.fields = fields

local experts = {
    error = ProtoExpert.new("qoshark.error", "QoS error", expert.group.PROTOCOL, expert.severity.ERROR),
    warning = ProtoExpert.new("qoshark.warning", "QoS warning", expert.group.PROTOCOL, expert.severity.WARN),
    note = ProtoExpert.new("qoshark.note", "QoS note", expert.group.PROTOCOL, expert.severity.NOTE),
    backend = ProtoExpert.new("qoshark.backend", "No backend", expert.group.UNDECODED, expert.severity.WARN),
}
proto.experts = experts

proto.prefs.keys = Pref.string("Key file", "", "A CSV with imsi,k,opc, or srsRAN's user_db.csv")
proto.prefs.decode_as = Pref.string("Decode as", "", "Rules such as udp.port==2124,gtp, with spaces between them")
proto.prefs.draft = Pref.bool("Draft layouts", false, "Read EPS QoS and APN-AMBR in their draft layouts")

local function quoted(text)
    return IS_WINDOWS and '"' .. text .. '"' or "'" .. text:gsub("'", "'\\''") .. "'"
end

local function run(command, mode)
    return io.popen(IS_WINDOWS and '"' .. command .. '"' or command, mode)
end

local function remove(path)
    os.remove(path)
    os.remove(path:match("^(.*)[/\\]"))
end

local backend

local function stop()
    if backend then
        backend.requests:write("quit\n")
        backend.requests:close()
        backend.replies:close()
        remove(backend.path)
        backend = nil
    end
end

local function start()
    local program = quoted(PYTHON) .. " -P -m dissectors.wireshark.backend"
    local preparation = run(program .. " prepare 2>" .. (IS_WINDOWS and "nul" or "/dev/null"), "r")
    local kind, path = preparation:read("*a"):match("^(%a+) (.+)$")
    preparation:close()
    if not kind then return end
    -- If the backend dies, the shell marks the end of the replies and goes on reading: a broken pipe would end Wireshark.
    local replies = quoted(path)
    local mark = kind == "file" and "echo !>>" .. replies or ":"
    local on_death = IS_WINDOWS and mark or "{ " .. mark .. "; sed -n '/^quit$/q'; }"
    local requests = run(program .. " serve " .. replies .. " >>" .. replies .. " || " .. on_death, "w")
    backend = { requests = requests, replies = io.open(path, "rb"), path = path, is_polled = kind == "file" }
    if kind == "fifo" then remove(path) end
end

local function reply()
    local line, deadline = "", os.time() + PATIENCE_SECONDS
    repeat
        local part = backend.replies:read("*L")
        line = line .. (part or "")
        if line:sub(-1) == "\n" then return (line:gsub("[\r\n]+$", "")) end
    until not backend.is_polled or os.time() > deadline
end

-- An IP header, UDP to port 2152, and a G-PDU. These patterns hold wherever the header lies, so the link does not matter.
local G_PDU = "..\8\104....[\48-\55]\255"
local USER_PLANE = {
    "\69.....[\0\32\64]\0.\17" .. ("."):rep(10) .. G_PDU, -- IPv4, whole or its first fragment
    "[\96-\111].....\17" .. ("."):rep(33) .. G_PDU,
}
local DEEPEST_HEADER = 200
local known_header, known_at, fragmented = "^" .. USER_PLANE[1], 1, nil

local function datagram(octets)
    return octets:sub(known_at + 4, known_at + 5) .. octets:sub(known_at + 12, known_at + 19)
end

local function finds_header(octets)
    local head = octets:sub(1, DEEPEST_HEADER)
    for _, pattern in ipairs(USER_PLANE) do
        local at = head:find(pattern)
        if at then
            known_header, known_at = "^" .. pattern, at
            return true
        end
    end
end

local function is_user_plane(octets)
    if not octets:find(known_header, known_at) then
        if fragmented and fragmented == datagram(octets) and not octets:find("^......[\0\32\64]\0", known_at) then
            return true -- a later fragment
        end
        if not finds_header(octets) then return false end
    end
    if octets:find("^\69.....\32", known_at) then fragmented = datagram(octets) end
    return true
end

-- When a file is loaded under a display filter, Wireshark applies it in the first pass, before the whole capture is
-- known. So it is applied again, but only once no more frames come: during a load, that would empty the packet list.
-- Lua has no timer. The GUI draws a new tap within a few seconds, and that stands in for one.
local dissected, timers = 0, {}

local function filter_again_after_loading()
    if not (gui_enabled() and (get_filter() or ""):find("qoshark", 1, true)) then return end
    local timer, before, since, has_run = Listener.new("frame"), dissected, os.time(), false
    timers[#timers + 1] = timer
    function timer.draw()
        if has_run then return end
        has_run = true
        if dissected ~= before or os.time() - since < 2 then return filter_again_after_loading() end
        set_filter(get_filter() or "") -- or an empty one is applied
        apply_filter()
    end
end

local early, final, failure, is_reset, skips_user_plane, last_time

function proto.init()
    early, final, failure, is_reset, skips_user_plane, last_time, fragmented = {}, {}, nil, false, false, 0, nil
    for _, timer in ipairs(timers) do timer:remove() end
    dissected, timers = 0, {}
    filter_again_after_loading()
end

local function ask(request, number)
    if not backend then start() end
    local line, why = nil, "cannot be started with " .. PYTHON .. ": run 'qoshark plugin install' again"
    if backend then
        backend.requests:write(request, "\n")
        backend.requests:flush()
        line, why = reply(), "has stopped: reload the capture"
    end
    if line and line:sub(1, 1) ~= "!" then return line end
    failure = { number = number, text = line and #line > 1 and line:sub(2) or "the qoshark backend " .. why }
    if not gui_enabled() then io.stderr:write("qoshark: ", failure.text, "\n") end -- a filter would hide the note
    stop()
end

local function line_for(tvb, pinfo)
    local number = pinfo.number
    if not is_reset then
        is_reset = true
        local names = {}
        for name in pairs(converters) do names[#names + 1] = name end
        local prefs = proto.prefs
        local request = table.concat({ "reset", prefs.keys, prefs.decode_as, tostring(prefs.draft), table.concat(names, " ") }, "\t")
        skips_user_plane = ask(request, number) ~= "all"
    end
    if failure then return early[number] end
    if not pinfo.visited then
        local hex = tvb:len() > 0 and tvb:bytes():tohex() or ""
        early[number] = ask(string.format("frame %d %.6f %s", number, pinfo.abs_ts, hex), number)
        final = next(final) and {} or final
    elseif early[number] and not final[number] then
        local line = ask(string.format("show %d %.6f", number, last_time), number)
        final[number] = line ~= "?" and line or nil
    end
    return final[number] or early[number]
end

local function draw(root, item)
    local parts = item:gmatch("[^\31]+")
    local kind, text = parts(), parts()
    local branch = kind == "bearer" and root:add(text) or root
    for part in parts do
        local name, value, words = part:match("^([^=]+)=([^\29]*)\29?(.*)$")
        local added = branch:add(fields[name], converters[name](value))
        if words ~= "" then added:append_text(" (" .. words .. ")") end
        if name == "code" then branch = added end
    end
    if experts[kind] then branch:add_proto_expert_info(experts[kind], text) end
end

local skipped_in_a_row, octets_of = 0, nil

function proto.dissector(tvb, pinfo, tree)
    if _G.qoshark_is_off then return end
    -- Each look-up in Wireshark's objects costs. In a long run of user packets, the time of some shows that it goes on.
    dissected, octets_of = dissected + 1, octets_of or tvb.raw
    skipped_in_a_row = skips_user_plane and is_user_plane(octets_of(tvb)) and skipped_in_a_row + 1 or 0
    if skipped_in_a_row < 256 or skipped_in_a_row % 64 == 0 then last_time = math.max(last_time, pinfo.abs_ts) end
    if skipped_in_a_row > 0 then return end
    local line = line_for(tvb, pinfo)
    if failure and failure.number == pinfo.number then
        tree:add(proto):add_proto_expert_info(experts.backend, failure.text)
    elseif line and line ~= "" then
        local root = tree:add(proto)
        for item in line:gmatch("[^\30]+") do draw(root, item) end
    end
end

register_postdissector(proto)
