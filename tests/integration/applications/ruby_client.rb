# Ruby's redis as an application uses it. test_applications.py says what these programs do.
require "digest"
require "redis"

$stdout.sync = true
OPTIONS = {
  url: "redis://#{ENV['GROUP']}", password: ENV["PASSWORD"], timeout: 10,
  sentinels: ENV["SENTINELS"].split(",").map { |address| %i[host port].zip(address.split(":")).to_h }
}.freeze
ADD = "return redis.call('SADD', KEYS[1], ARGV[1])".freeze

def add(master, number)
  master.evalsha(Digest::SHA1.hexdigest(ADD), ["done"], [number])
rescue Redis::CommandError => e
  raise unless e.message.start_with?("NOSCRIPT")

  master.eval(ADD, ["done"], [number])
end

def tour(master)
  replies = master.watch("n") { master.multi { |queue| queue.set("n", 1) && queue.incr("n") } }
  raise "MULTI gave #{replies}" unless replies == ["OK", 2]
  raise "not a replica" unless Redis.new(**OPTIONS, role: :slave).info["role"] == "slave"
end

if $PROGRAM_NAME == __FILE__
  master = Redis.new(**OPTIONS)
  tour(master)
  1.step do |number|
    break if File.exist?("go-on")

    add(master, number)
    puts "acknowledged #{number}"
    sleep 0.005
  rescue Redis::BaseConnectionError, Redis::CommandError => e
    raise if e.is_a?(Redis::CommandError) && !e.message.start_with?("LOADING")

    puts "failed: #{e}"
    sleep 0.05
  end
  tour(master)
end
