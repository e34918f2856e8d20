# Runs Redmine in this process, and uses it through its pages and its models.
#
# Arguments: Redmine's folder, a folder for this instance's files, and the database's URL.

require 'fileutils'
require 'json'
require 'pathname'

SOURCE, FOLDER, DATABASE = ARGV
ANSWERS = $stdout.dup
$stdout.reopen(File::NULL)

# Debian's Gemfile loads only the drivers of the instances in /etc/redmine.
File.write("#{FOLDER}/Gemfile", "eval_gemfile '#{SOURCE}/Gemfile'\ngem 'mysql2'\ngem 'pg'\ngem 'sqlite3'\n")
ENV['BUNDLE_GEMFILE'] = "#{FOLDER}/Gemfile"
ENV['BUNDLE_WITHOUT'] = 'development:test'
ENV['RAILS_ENV'] = 'production'

FileUtils.mkdir_p(%w[config log tmp].map { |name| "#{FOLDER}/#{name}" })
url = DATABASE.sub(/\Amysql:/, 'mysql2:').sub(%r{\Asqlite://}, 'sqlite3:')
encoding = url.start_with?('mysql2') ? 'utf8mb4' : 'utf8'
File.write("#{FOLDER}/config/database.yml", { production: { url: url, encoding: encoding, timeout: 10_000 } }.to_json)
File.write("#{FOLDER}/config/secret_key.txt", 'only-for-tests' * 4)

require "#{SOURCE}/lib/redmine/multi_tenancy"
def Redmine.root = Pathname.new(FOLDER)

Dir.chdir(SOURCE)
require "#{SOURCE}/config/environment"

# In a process of its own, because models remember the columns that they have seen.
ActiveRecord::Base.connection_pool.disconnect!
Process.wait(fork { ActiveRecord::Base.connection.migration_context.migrate })
abort 'The migrations failed.' unless Process.last_status.success?
Redmine::DefaultData::Loader.load('en')
ActiveJob::Base.queue_adapter = :inline
ActionMailer::Base.delivery_method = :test
ActionMailer::Base.perform_deliveries = true
ActionController::Base.allow_forgery_protection = false
Setting.login_required = '1'
Setting.autologin = '7'
Setting.rest_api_enabled = '1'
Setting.self_registration = '1'

module Calls
  module_function

  def browser = ActionDispatch::Integration::Session.new(Rails.application)

  def user(name) = User.find_by_login(name)

  def group(name) = Group.named(name).first!

  def project(name) = Project.find_by!(identifier: name)

  def logged_in(name, password)
    session = browser
    session.post('/login', params: { username: name, password: password, autologin: 1 })
    session if session.get('/my/account') == 200
  end

  def logs_in(name, password) = !logged_in(name, password).nil?

  # The token in the mail that a request causes, if there is one.
  def mailed_token(path, form)
    ActionMailer::Base.deliveries.clear
    browser.post(path, params: form)
    ActionMailer::Base.deliveries.last&.text_part&.decoded&.slice(/token=(\h+)/, 1)
  end

  def issue(kind, name, password)
    return mailed_token('/account/lost_password', mail: user(name)&.mail) if kind == 'reset'

    session = logged_in(name, password) or return
    case kind
    when 'session' then "#{Redmine.name}=#{CGI.escape(session.cookies[Redmine.name])}"
    when 'autologin' then "autologin=#{session.cookies['autologin']}"
    when 'api-key' then user(name).api_key
    when 'atom-key' then user(name).atom_key
    else raise ArgumentError, kind
    end
  end

  def accepts(kind, credential)
    session = browser
    case kind
    when 'session', 'autologin' then session.get('/my/account', headers: { 'Cookie' => credential }) == 200
    when 'api-key' then session.get('/users/current.json', params: { key: credential }) == 200
    when 'atom-key' then session.get('/projects.atom', params: { key: credential }) == 200
    when 'reset'
      session.get('/account/lost_password', params: { token: credential })
      session.follow_redirect!
      session.response.body.include?('new_password_confirmation')
    else raise ArgumentError, kind
    end
  end

  def groups(name) = user(name).groups.map(&:name)

  def create_user(name, password)
    User.create!(login: name, password: password, firstname: 'Made', lastname: 'Here', mail: "#{name}@example.com")
    nil
  end

  # Returns the token of the link that activates the account.
  def register(name, password)
    form = { login: name, password: password, password_confirmation: password }
    mailed_token('/account/register', user: form.merge(firstname: 'Made', lastname: 'Here', mail: "#{name}@example.com"))
  end

  def activate(token)
    browser.get('/account/activate', params: { token: token })
    nil
  end

  def errors(name)
    record = user(name) || group(name)
    record.validate
    record.errors.full_messages
  end

  def create_group(name) = Group.create!(name: name).name

  def join(name, group_name)
    group(group_name).users << user(name)
    nil
  end

  def leave(name, group_name)
    group(group_name).users.delete(user(name))
    nil
  end

  # Makes private projects, each a subproject that inherits the members of the one before.
  def create_projects(*names)
    names.reduce(nil) do |parent, name|
      Project.create!(name: name, identifier: name, is_public: false, parent: parent, inherit_members: true)
    end
    nil
  end

  # `name` is that of a user or of a group.
  def give_role(name, role, project_name)
    attributes = { project_id: project(project_name).id, role_ids: [Role.find_by!(name: role).id] }
    Member.create_principal_memberships(user(name) || group(name), attributes)
    nil
  end

  # The projects in which the user has the permission.
  def allowed(name, permission)
    Project.order(:id).select { |project| user(name).allowed_to?(permission.to_sym, project) }.map(&:identifier)
  end

  def memberships(name) = user(name).projects.order(:id).map(&:identifier)

  # The models with rows that name a user, group or role that no longer exists.
  def orphans
    principals = Principal.select(:id)
    rows = [Member, Token, Watcher, EmailAddress, UserPreference, Query, Journal, TimeEntry].map do |model|
      model.where.not(user_id: principals).where.not(user_id: 0)
    end
    rows << Issue.where.not(author_id: principals) << Issue.where.not(assigned_to_id: principals)
    rows << Member.where.not(id: MemberRole.select(:member_id)) << MemberRole.where.not(member_id: Member.select(:id))
    rows << MemberRole.where.not(inherited_from: MemberRole.select(:id))
    rows.select(&:exists?).map(&:name)
  end

  # Has the user work on an issue in a project of the same name. Returns the issue's number.
  def work(name)
    create_projects(name)
    give_role(name, 'Developer', name)
    author = User.current = user(name)
    issue = Issue.create!(project: project(name), tracker: Tracker.first, subject: 'Work', author: author, assigned_to: author)
    issue.init_journal(author, 'A note').save!
    Watcher.find_or_create_by!(watchable: issue, user: author)
    TimeEntry.create!(issue: issue, user: author, author: author, hours: 1, spent_on: Date.today, activity: TimeEntryActivity.first)
    IssueQuery.create!(name: 'Mine', user: author)
    EmailAddress.create!(user: author, address: "#{name}@example.org")
    author.pref.save!
    issue.id.to_s
  end

  # Who the issue's page says that its author is.
  def author(number)
    create_user('inspector', 'Inspector-74') unless user('inspector')
    user('inspector').update!(admin: true)
    session = logged_in('inspector', 'Inspector-74')
    session.get("/issues/#{number}")
    Nokogiri::HTML(session.response.body).at_css('p.author').text[/Added by (\S+)/, 1]
  end
end

$stdin.each_line do |line|
  RequestStore.clear!
  ANSWERS.puts(Calls.public_send(*JSON.parse(line)).to_json)
  ANSWERS.flush
end
